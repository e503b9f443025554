/* Hints to the processor, which other compilers do without. */
#if defined(__GNUC__)
#  define prefetch(pointer) __builtin_prefetch(pointer)
#else
#  define prefetch(pointer) ((void)0)
#endif
