#include "tests/fuzz/fuzz.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "storage/media/index_format.h"

int LLVMFuzzerInitialize(int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static const char *corpus;

void give_up(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "%s:%d: it is not so that %s\n", file, line, condition);
    abort();
}

Input take_bytes(Input *input, size_t size)
{
    Input taken = {input->bytes, MIN(size, input->size)};

    input->bytes += taken.size;
    input->size -= taken.size;
    return taken;
}

uint64_t take_number(Input *input, int width)
{
    Input taken = take_bytes(input, width);

    return load_little(taken.bytes, (int)taken.size);
}

void *exact_copy(Input input, size_t size)
{
    void *copy = calloc(1, size);

    ensure(copy != NULL);
    return memcpy(copy, input.bytes, MIN(input.size, size));
}

void add_seed(const void *bytes, size_t size)
{
    static int count;
    char path[PATH_MAX];
    FILE *file;

    (void)snprintf(path, sizeof(path), "%s/seed-%d", corpus, ++count);
    file = fopen(path, "wb");
    ensure(file != NULL && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    ensure(try_input((Input){bytes, size}));
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    corpus = getenv("FUZZ_CORPUS");
    if (corpus != NULL)
        make_seeds();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    (void)try_input((Input){bytes, size});
    return 0;
}
