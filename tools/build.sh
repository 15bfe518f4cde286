#!/bin/sh
# Builds programs as they are released. The makefile, dist.sh and the Dockerfile run it.
#
#   tools/build.sh DIR VERSION PACKAGE...
#
# SYMBOLS=yes keeps what a profiler or a debugger needs. Stack traces work without.
set -eu

[ $# -ge 3 ] || { echo "usage: $0 DIR VERSION PACKAGE..." >&2; exit 2; }
dir=$1 version=${2#v}
shift 2

# No tool call runs these libraries, and inlining within them adds megabytes. For one,
# it copies each Redis command into every kind of client.
for library in redis go-webauthn fxamacker tinylib crewjam beevik russellhaering \
	zclconf hashicorp/hcl alecthomas segmentio modelcontextprotocol go-jose prometheus/common prometheus/procfs; do
	set -- "-gcflags=github.com/$library/...=-l" "$@"
done

set -- "-gcflags=google.golang.org/protobuf/...=-l" "$@"
# The same holds for our own pages, admin API and commands.
for group in internal/portal internal/admin internal/connect internal/policy/lint daemon/cli; do
	set -- "-gcflags=./$group/...=-l" "$@"
done
strip="-s -w"
[ -z "${SYMBOLS-}" ] || strip=
CGO_ENABLED=0 exec go build -trimpath -ldflags "$strip -funcalign=16 -X main.version=$version" -o "$dir/" "$@"
