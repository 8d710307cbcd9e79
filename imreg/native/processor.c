/* Which builds of the core this processor can run. The loader asks the portable build. */

#include "core.h"

/* A compiler is tried out on this file, so one that is too old for the kernels' vector types must fail here. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 9
#error "the core needs gcc 9 or newer"
#endif

#if defined(__x86_64__)
#include <cpuid.h>

/* Bits of the register XCR0, in which the operating system says which registers it saves when it switches threads. */
enum { SAVES_256_BITS = 0x06, SAVES_512_BITS = 0xe6 };

static bool has_all(uint32_t bits, uint32_t wanted) { return (bits & wanted) == wanted; }

static uint32_t saved_registers(void) {
    uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

static bool runs_avx2(void) {
    uint32_t eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx)) return false;
    if (!has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT)) return false;
    if (!has_all(saved_registers(), SAVES_256_BITS)) return false;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && has_all(ebx, bit_AVX2);
}

static bool adds_avx512(void) {
    uint32_t eax, ebx, ecx, edx;
    if (!has_all(saved_registers(), SAVES_512_BITS)) return false;
    if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return false;
    return has_all(ebx, bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL) && has_all(ecx, bit_AVX512VNNI);
}
#endif

/* How many of `build.VARIANTS` run here. Each needs all that the one before it does. */
KERNEL int runnable_variants(void) {
#if defined(__x86_64__)
    if (runs_avx2()) return adds_avx512() ? 3 : 2;
#endif
    return 1;
}
