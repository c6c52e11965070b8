#include "postgres_fe.h"

#include "getopt_long.h"
#include "pqexpbuffer.h"

#include "client/command.h"
#include "client/connection.h"
#include "client/output.h"

#define MOST_OPTIONS 32
#define FIRST_LONG_ONLY 256

static const Command *const commands[] = {
    &ingest_command, &list_command,   &request_command,  &cancel_command,
    &export_command, &status_command, &diagnose_command, &events_command,
};

static const Command *chosen;
static bool wants_help, wants_version, wants_quiet;

static const Option general_options[] = {
    {"json", NULL, "print JSON", .flag = &output_is_json},
    {"quiet", NULL, "no progress bar and no remarks", .flag = &wants_quiet, .letter = 'q'},
    {"version", NULL, "show the version, then exit", .flag = &wants_version, .letter = 'V'},
    {"help", NULL, "show this help, then exit", .flag = &wants_help, .letter = '?'},
    {0},
};

/* The options in force, also in the two forms that getopt_long wants. */
typedef struct Syntax
{
    int count;
    const Option *options[MOST_OPTIONS];
    struct option long_options[MOST_OPTIONS + 1];
    PQExpBuffer letters;
} Syntax;

const Command *command_chosen(void)
{
    return chosen;
}

void fail_on_usage(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say_v(PG_LOG_ERROR, PG_LOG_PRIMARY, format, arguments);
    va_end(arguments);
    say_hint("Try \"reel %s%s--help\".", chosen ? chosen->name : "", chosen ? " " : "");
    exit(STATUS_USAGE);
}

Status status_of(int done, int failed)
{
    if (failed == 0)
        return STATUS_DONE;
    return done > 0 ? STATUS_PARTLY_DONE : STATUS_FAILED;
}

bool is_number(const char *text)
{
    size_t digits = strspn(text, "0123456789");

    return digits > 0 && digits <= 18 && text[digits] == '\0';
}

static void print_options(const char *heading, const Option *options)
{
    if (options != NULL)
        printf("\n%s:\n", heading);
    for (const Option *option = options; option != NULL && option->name != NULL; option++)
    {
        char form[64];

        snprintf(form, sizeof(form), "--%s%s%s", option->name, option->argument ? "=" : "",
                 option->argument ? option->argument : "");
        if (option->letter != '\0')
            printf("  -%c, %-22s %s\n", option->letter, form, option->help);
        else
            printf("      %-22s %s\n", form, option->help);
    }
}

static void print_help(void)
{
    if (chosen != NULL)
    {
        printf("reel %s: %s.\nIt needs the role %s.\n\n", chosen->name, chosen->summary,
               chosen->role);
        printf("Usage:\n  reel %s [OPTION]...%s%s\n\n%s", chosen->name, chosen->operands ? " " : "",
               chosen->operands ? chosen->operands : "", chosen->notes);
        print_options("Options", chosen->options);
    }
    else
    {
        printf("reel is the client of pg_reel, the media server in PostgreSQL.\n\n"
               "Usage:\n  reel COMMAND [OPTION]... [ARGUMENT]...\n  reel COMMAND --help\n\n"
               "Commands:\n");
        for (int i = 0; i < lengthof(commands); i++)
            printf("  %-10s %s\n", commands[i]->name, commands[i]->summary);
    }
    print_options("General options", general_options);
    print_options("Connection options (PGHOST and psql's other variables work too)",
                  connection_options);
    printf("\nExit codes:\n"
           "  0 done       2 no connection, or it was lost   4 only some of it was done\n"
           "  1 failed     3 the request was rejected       64 a mistake in the command line\n");
}

static int code_of(const Syntax *syntax, int number)
{
    const Option *option = syntax->options[number];

    return option->letter != '\0' ? option->letter : FIRST_LONG_ONLY + number;
}

static void add_options(Syntax *syntax, const Option *options)
{
    for (const Option *option = options; option != NULL && option->name != NULL; option++)
    {
        int number = syntax->count++;

        syntax->options[number] = option;
        syntax->long_options[number] =
            (struct option){option->name, option->argument ? required_argument : no_argument, NULL,
                            code_of(syntax, number)};
        if (option->letter != '\0')
            appendPQExpBuffer(syntax->letters, "%c%s", option->letter, option->argument ? ":" : "");
    }
}

static void take_option(const Syntax *syntax, int code, const char *word)
{
    if (code == ':')
        fail_on_usage("option %s needs a value", word);

    /* getopt_long gives '?' for a mistake, as well as for -? and --help. */
    if (code == '?' && strcmp(word, "-?") != 0 && strcmp(word, "--help") != 0)
    {
        if (optopt > 0 && optopt < FIRST_LONG_ONLY && strchr(syntax->letters->data, optopt) == NULL)
            fail_on_usage("unrecognized option -%c", optopt);
        fail_on_usage("unrecognized option %s", word);
    }
    for (int i = 0; i < syntax->count; i++)
    {
        if (code_of(syntax, i) != code)
            continue;
        if (syntax->options[i]->argument != NULL)
            *syntax->options[i]->value = optarg;
        else
            *syntax->options[i]->flag = true;
    }
}

/* Until a command is chosen, it stops at the first operand. It leaves optind there. */
static void read_options(int argc, char **argv)
{
    Syntax syntax = {.letters = createPQExpBuffer()};
    int code;

    appendPQExpBufferStr(syntax.letters, chosen ? ":" : "+:");
    add_options(&syntax, general_options);
    add_options(&syntax, connection_options);
    add_options(&syntax, chosen ? chosen->options : NULL);

    optind = 0;
    while ((code = getopt_long(argc, argv, syntax.letters->data, syntax.long_options, NULL)) != -1)
        take_option(&syntax, code, argv[optind - 1]);
    destroyPQExpBuffer(syntax.letters);
}

static const char *command_names(void)
{
    const char *names = commands[0]->name;

    for (int i = 1; i < lengthof(commands); i++)
        names = psprintf("%s%s%s", names, i + 1 < lengthof(commands) ? ", " : " and ",
                         commands[i]->name);
    return names;
}

static const Command *find_command(const char *name)
{
    for (int i = 0; i < lengthof(commands); i++)
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
    fail_on_usage("unrecognized command \"%s\"; there are %s", name, command_names());
}

const Command *command_line_read(int argc, char **argv, char ***operands)
{
    read_options(argc, argv);
    if (optind < argc && strcmp(argv[optind], "help") == 0)
    {
        wants_help = true;
        optind++;
    }
    if (optind < argc)
    {
        chosen = find_command(argv[optind]);
        argc -= optind;
        argv += optind;
        read_options(argc, argv);
    }

    if (wants_help || wants_version)
    {
        if (wants_help)
            print_help();
        else
            puts("reel (pg_reel) " REEL_VERSION);
        output_flush();
        exit(STATUS_DONE);
    }
    if (chosen == NULL)
        fail_on_usage("no command was given; there are %s", command_names());
    if (argc - optind < chosen->least_operands)
        fail_on_usage("%s needs %s", chosen->name, chosen->operands);
    if (argc - optind > chosen->most_operands)
        fail_on_usage("too many arguments, from \"%s\" on", argv[optind + chosen->most_operands]);
    if (wants_quiet)
        pg_logging_set_level(PG_LOG_WARNING);
    *operands = argv + optind;
    return chosen;
}
