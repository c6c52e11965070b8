/* The commands of reel, their options, and how the command line is read. */
#ifndef REEL_CLIENT_COMMAND_H
#define REEL_CLIENT_COMMAND_H

/* The exit codes. Scripts rely on these numbers. */
typedef enum Status
{
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_NO_CONNECTION = 2,
    STATUS_REJECTED = 3,
    STATUS_PARTLY_DONE = 4,
    STATUS_USAGE = 64
} Status;

/* An option either takes an argument, which goes to *value, or sets *flag. */
typedef struct Option
{
    const char *name;
    const char *argument;
    const char *help;
    const char **value;
    bool *flag;
    char letter;
} Option;

#define ANY_NUMBER PG_INT32_MAX

typedef struct Command
{
    const char *name;
    const char *summary;
    const char *operands; /* as the usage line has them */
    int least_operands;
    int most_operands;
    const Option *options;          /* NULL, or ended by one with no name */
    const char *role;               /* the least that it needs */
    const char *notes;              /* a paragraph for --help */
    Status (*run)(char **operands); /* they end with NULL */
} Command;

extern const Command cancel_command, diagnose_command, events_command, export_command,
    ingest_command, list_command, request_command, status_command;

/* Sets the options and finds the operands. It exits after --help, --version or a mistake. */
const Command *command_line_read(int argc, char **argv, char ***operands);

/* The command that was given. */
const Command *command_chosen(void);

void fail_on_usage(const char *format, ...) pg_attribute_printf(1, 2) pg_attribute_noreturn();

/* Of a command that goes on after one of its operands has failed. */
Status status_of(int done, int failed);

/* Whether a text is digits alone, and few enough for a bigint. */
bool is_number(const char *text);

#endif
