#!/bin/sh
# Installs the built programs for this user.
#
#   tools/install.sh FROM [BINDIR]
#
# mcpgate goes into BINDIR (default: where `go install` puts programs), and the
# provider into the directory that Terraform searches before any registry.
set -eu

from=${1:?usage: $0 FROM [BINDIR]}
bindir=${2:-$(go env GOBIN)}
[ -n "$bindir" ] || bindir=$(go env GOPATH | cut -d: -f1)/bin

# Terraform passes over a pre-release unless a configuration asks for that very
# one, so every build goes by this version.
version=0.1.0
provider=terraform-provider-mcpgate
mirror=$HOME/.terraform.d/plugins/registry.terraform.io/mcpgate/mcpgate/$version/$(go env GOHOSTOS)_$(go env GOHOSTARCH)
home_of_provider=.terraform.d/mcpgate

# put writes standard input to a program by renaming, so that a running copy is not disturbed.
put() {
	mkdir -p "$(dirname "$1")"
	cat >"$1.new"
	chmod 755 "$1.new"
	mv -f "$1.new" "$1"
}

put "$bindir/mcpgate" <"$from/mcpgate"
put "$HOME/$home_of_provider/$provider" <"$from/$provider"
# Terraform records a checksum of the mirror's files in .terraform.lock.hcl, and
# refuses another build under the same version. The mirror therefore holds a
# launcher. Its text must never change.
put "$mirror/${provider}_v$version" <<END
#!/bin/sh
exec "\$HOME/$home_of_provider/$provider" "\$@"
END

echo "Installed $bindir/mcpgate"
echo "Installed $HOME/$home_of_provider/$provider"
echo "  \`terraform init\` finds it as mcpgate/mcpgate $version, through $mirror"

case ":$PATH:" in
*":$bindir:"*) ;;
*) echo "Note: that mcpgate is not on your PATH. Add it: export PATH=\"$bindir:\$PATH\"" ;;
esac

config=${TF_CLI_CONFIG_FILE:-$HOME/.terraformrc}
if grep -qs '^[[:space:]]*provider_installation' "$config"; then
	cat <<END
Note: $config has a provider_installation block, so Terraform looks only where that says.
Add this to the block, and exclude mcpgate/mcpgate from its other methods:

  filesystem_mirror {
    path    = "$HOME/.terraform.d/plugins"
    include = ["mcpgate/mcpgate"]
  }
END
fi
