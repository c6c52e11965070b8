/* Whole-number arithmetic on rounds and amounts. Only floor_mod takes a negative argument. */
#ifndef REEL_ARITHMETIC_H
#define REEL_ARITHMETIC_H

#include <stdint.h>

/* For comparison functions: -1, 0 or 1, with no overflow. */
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static inline int64_t min64(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t max64(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static inline int64_t ceil_div(int64_t dividend, int64_t divisor)
{
    return dividend / divisor + (dividend % divisor != 0);
}

static inline int64_t floor_mod(int64_t dividend, int64_t modulus)
{
    int64_t remainder = dividend % modulus;

    return remainder < 0 ? remainder + modulus : remainder;
}

static inline int64_t multiply_mod(int64_t a, int64_t b, int64_t modulus)
{
    return (int64_t)((__int128)a * b % modulus);
}

static inline int64_t saturating_add(int64_t a, int64_t b)
{
    int64_t sum;

    return __builtin_add_overflow(a, b, &sum) ? INT64_MAX : sum;
}

static inline int64_t saturating_multiply(int64_t a, int64_t b)
{
    int64_t product;

    return __builtin_mul_overflow(a, b, &product) ? INT64_MAX : product;
}

static inline int64_t gcd64(int64_t a, int64_t b)
{
    while (b != 0)
    {
        int64_t remainder = a % b;

        a = b;
        b = remainder;
    }
    return a;
}

/* Of two numbers above zero. */
static inline int64_t saturating_lcm(int64_t a, int64_t b)
{
    return saturating_multiply(a / gcd64(a, b), b);
}

#endif
