/* A line on the terminal that is drawn over and over, and makes way for all other output. */
#ifndef REEL_CLIENT_STATUS_LINE_H
#define REEL_CLIENT_STATUS_LINE_H

void status_line_draw(const char *text);

/* Safe in a signal handler. */
void status_line_clear(void);

#endif
