/* reel: pg_reel from the command line. docs/client.md is its manual. */
#include "postgres_fe.h"

#include "client/command.h"
#include "client/interrupt.h"
#include "client/output.h"

int main(int argc, char **argv)
{
    const Command *command;
    char **operands;
    Status status;

    pg_logging_init("reel");
    interrupt_set_up();
    command = command_line_read(argc, argv, &operands);
    status = command->run(operands);
    output_flush();
    return status;
}
