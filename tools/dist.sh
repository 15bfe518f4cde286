#!/bin/sh
# Builds the archives of a release. `make dist` runs it.
#
#   tools/dist.sh DIR VERSION OS_ARCH...
#
# The provider's files are named as the Terraform Registry wants them, which is
# also how a filesystem mirror does.
set -eu

[ $# -ge 3 ] || { echo "usage: $0 DIR VERSION OS_ARCH..." >&2; exit 2; }
dist=$1 reported=${2#v}
shift 2
for platform; do
	case $platform in
	linux_amd64 | linux_arm64 | darwin_amd64 | darwin_arm64 | windows_amd64 | windows_arm64) ;;
	*) echo "PLATFORMS has \"$platform\": join linux, darwin or windows to amd64 or arm64, like linux_amd64" >&2; exit 2 ;;
	esac
done
command -v zip >/dev/null || { echo "zip is not on PATH: install it" >&2; exit 1; }

# Terraform installs only a semantic version, and a pre-release only when asked
# for that very one. So what is no release goes by a version below them all.
version=$reported
if ! echo "$version" | grep -Eq '^[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$' ||
	echo "$version" | grep -Eq -- '-(g[0-9a-f]+|dirty)$'; then
	version=0.0.1
	echo "Note: $reported is not a release, so the archives are named $version. Set VERSION=v1.2.3 to choose."
fi

provider=terraform-provider-mcpgate
mkdir -p "$dist"
dist=$(cd "$dist" && pwd)
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
mkdir "$work/out"

for platform; do
	os=${platform%_*} exe=
	[ "$os" != windows ] || exe=.exe
	mkdir "$work/$platform"
	GOOS=$os GOARCH=${platform#*_} tools/build.sh "$work/$platform" "$reported" ./daemon/cmd/mcpgate "./provider/cmd/$provider"
	cp LICENSE "$work/$platform/"
	(
		cd "$work/$platform"
		mv "$provider$exe" "${provider}_v$version$exe"
		zip -qX "../out/${provider}_${version}_$platform.zip" "${provider}_v$version$exe" LICENSE
		if [ "$os" = windows ]; then
			zip -qX "../out/mcpgate_${version}_$platform.zip" mcpgate.exe LICENSE
		else
			tar -czf "../out/mcpgate_${version}_$platform.tar.gz" mcpgate LICENSE
		fi
	)
done
cp terraform-registry-manifest.json "$work/out/${provider}_${version}_manifest.json"

sums() {
	if command -v sha256sum >/dev/null; then sha256sum "$@"; else shasum -a 256 "$@"; fi
}
cd "$work/out"
sums "${provider}_"* >../provider
sums mcpgate_* >../daemon
mv ../provider "${provider}_${version}_SHA256SUMS"
mv ../daemon "mcpgate_${version}_checksums.txt"

# An earlier run's archives and signatures would not be in these sums.
rm -f "$dist/${provider}_${version}_"* "$dist/mcpgate_${version}_"*
for file in *; do
	mv "$file" "$dist/"
	echo "Built $dist/$file"
done
