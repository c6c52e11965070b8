#include "postgres_fe.h"

#include <signal.h>
#include <unistd.h>

#include "client/status_line.h"

#define ERASE_LINE "\r\033[K"

/* The terminal cuts a line that is too long, so the width of its characters need not be known. */
#define WITHOUT_WRAPPING(text) "\033[?7l" text "\033[?7h"

static volatile sig_atomic_t is_drawn;

void status_line_draw(const char *text)
{
    is_drawn = true;
    fprintf(stderr, ERASE_LINE WITHOUT_WRAPPING("%s"), text);
}

void status_line_clear(void)
{
    if (is_drawn && write(STDERR_FILENO, ERASE_LINE, strlen(ERASE_LINE)) > 0)
        is_drawn = false;
}
