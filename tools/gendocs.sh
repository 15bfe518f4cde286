#!/bin/sh
# Generates the provider's documentation from its schema, templates/ and examples/.
#
#   tools/gendocs.sh [OUTDIR]   write it to OUTDIR (default: docs/)
#   tools/gendocs.sh --check    fail if docs/ is not what would be written
set -eu

root=$(cd "$(dirname "$0")/.." && pwd)
case "$#:${1-}" in
0: | 1:--check | 1:[!-]*) ;;
*)
	echo "usage: $0 [OUTDIR | --check]" >&2
	exit 2
	;;
esac

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# tfplugindocs would build the repository's root, which is not the provider, so
# Terraform reads the schema here, under a configuration of its own.
go -C "$root" build -o "$work/bin/" ./provider/cmd/terraform-provider-mcpgate
cat >"$work/terraformrc" <<END
provider_installation {
  dev_overrides {
    "mcpgate/mcpgate" = "$work/bin"
  }
}
END
cp "$root/examples/provider/provider.tf" "$work"
TF_CLI_CONFIG_FILE="$work/terraformrc" TF_DATA_DIR="$work/.terraform" CHECKPOINT_DISABLE=1 \
	terraform -chdir="$work" providers schema -json >"$work/qualified.json"
# tfplugindocs looks the provider up by its bare name.
sed 's|"registry.terraform.io/mcpgate/mcpgate"|"mcpgate"|' "$work/qualified.json" >"$work/schema.json"

ln -s "$root/examples" "$work/examples"
cp -R "$root/templates" "$work/templates"
if ! go -C "$root/tools" tool tfplugindocs generate --provider-dir "$work" --provider-name mcpgate \
	--providers-schema "$work/schema.json" >"$work/log" 2>&1; then
	cat "$work/log" >&2
	exit 1
fi

if [ "${1-}" = --check ]; then
	if ! diff -ru "$root/docs" "$work/docs"; then
		echo "docs/ is stale: run tools/gendocs.sh, and commit the result" >&2
		exit 1
	fi
	exit 0
fi

# All of docs/ is generated. Another directory may hold files that are not ours.
[ $# -eq 1 ] || rm -rf "$root/docs"
out=${1-$root/docs}
mkdir -p "$out"
cp -R "$work/docs/." "$out"
