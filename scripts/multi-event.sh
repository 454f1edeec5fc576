#!/usr/bin/env bash
# An example to copy: list an observatory's origins, relocate them, and write SCML to import.
#
#   scripts/multi-event.sh DATABASE_URL PROFILE [flags of sclistorg]
#   scripts/multi-event.sh mysql://sysop:sysop@localhost/seiscomp my.cfg --begin 2020-01-01 --manual-only
set -euo pipefail
if [ $# -lt 2 ]; then
  echo "usage: $0 DATABASE_URL PROFILE [flags of sclistorg]" >&2
  exit 2
fi
database=$1 profile=$2
shift 2

sclistorg -d "$database" --org-type preferred "$@" > origins.csv

# The shell empties a file before the command starts, so an earlier result is replaced only at the end.
rtdd --reloc-catalog origins.csv -d "$database" --profile "$profile" \
  --dump-diagnostics --log-file rtdd.log --xmlout > relocated.xml.part
mv relocated.xml.part relocated.xml

echo "The new locations are in reloc-event.csv, and the whole events in relocated.xml." >&2
