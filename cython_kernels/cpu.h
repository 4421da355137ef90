/* What this CPU, and the operating system on it, can run. */
#if defined(__x86_64__)
#define cpu_has(feature) (__builtin_cpu_supports(feature) != 0)
#else
#define cpu_has(feature) 0
#endif

#define cpu_has_avx2() (cpu_has("avx2") && cpu_has("fma"))
#define cpu_has_avx512() (cpu_has("avx512f") && cpu_has("avx512dq") && cpu_has("avx512vl"))
