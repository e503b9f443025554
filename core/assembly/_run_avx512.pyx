"""The engine for processors with AVX-512 (F, DQ and VL). Import it only on those."""

include "_run.pxi"
