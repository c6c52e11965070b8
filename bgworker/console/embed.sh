#!/bin/sh
# Writes the C source of console_files (files.h) to standard output.
#
#     embed.sh HLS_JS FILE...
set -eu

embed()
{
    printf '{"%s", "\\"%s\\"", %s, ""\n' "$1" "$(cksum <"$2" | tr ' ' -)" "$(wc -c <"$2")"
    od -An -v -tx1 "$2" | sed 's/ /\\x/g; s/.*/"&"/'
    echo '},'
}

echo '#include "bgworker/console/files.h"'
echo 'const ConsoleFile console_files[] = {'
if [ -e "$1" ]; then embed hls.js "$1"; else embed hls.js /dev/null; fi
shift
for file in "$@"; do
    embed "${file##*/}" "$file"
done
echo '{0}};'
