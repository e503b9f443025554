/* Hints to the processor, which other compilers do without. */
#if defined(__GNUC__)
/* The second cache can wait for far more lines at once than the first. */
#  define prefetch(pointer) __builtin_prefetch(pointer, 0, 2)
#else
#  define prefetch(pointer) ((void)0)
#endif
