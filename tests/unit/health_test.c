/* When a disk is called slow, and when it is cleared. */
#include "storage/disk/health.h"
#include "tests/unit/scheduling_support.h"

#define MODELLED_US 300000

/* Each letter is a round, Long or good. Gives the verdict after each, as Slow or fine. */
static const char *verdicts(Health *health, const char *rounds)
{
    static char result[64];
    int i;

    for (i = 0; rounds[i] != '\0'; i++)
    {
        health_note_round(health, (RoundTime){i, rounds[i] == 'L' ? 400000 : 310000, MODELLED_US});
        result[i] = health->is_slow ? 'S' : 'f';
    }
    result[i] = '\0';
    return result;
}

static void a_few_long_rounds_are_forgiven(void **state)
{
    assert_string_equal(verdicts(&(Health){0}, "LLgggLgggLLgg"), "fffffffffffff");
}

static void three_long_rounds_in_five_are_not_until_five_are_good(void **state)
{
    assert_string_equal(verdicts(&(Health){0}, "gLgLLgggLggggg"), "ffffSSSSSSSSSf");
}

static void a_round_that_does_not_end_is_enough(void **state)
{
    Health health = {0};

    health_note_unfinished(&health, (RoundTime){7, 1000000, MODELLED_US});
    assert_false(health.is_slow);
    health_note_unfinished(&health, (RoundTime){7, 2000000, MODELLED_US});
    assert_true(health.is_slow);
    assert_int_equal(health.evidence.measured_us, 2000000);
}

static void only_the_last_rounds_are_remembered(void **state)
{
    Health health = {0};

    assert_null(health_round(&health, 0));
    (void)verdicts(&health, "gggggggggggggggggggggggggggggggggggggggg");
    assert_int_equal(health_round(&health, 0)->round, 39);
    assert_int_equal(health_round(&health, 29)->round, 10);
    assert_null(health_round(&health, 30));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(a_few_long_rounds_are_forgiven),
        scheduling_test(three_long_rounds_in_five_are_not_until_five_are_good),
        scheduling_test(a_round_that_does_not_end_is_enough),
        scheduling_test(only_the_last_rounds_are_remembered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
