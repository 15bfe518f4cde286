package model

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Limits on a bundle.
const (
	MaxBundleServers = 32
	MaxPrefixLength  = 32
	// MaxBundledName is the longest name of a tool that all clients take.
	MaxBundledName = 64
)

// Bundle offers several MCP servers at one endpoint. It grants nothing.
type Bundle struct {
	Host    string   `json:"host"`
	Name    string   `json:"name"`
	Servers []string `json:"servers"`
	// Prefixes start the names of each server's tools and prompts.
	Prefixes map[string]string `json:"prefixes,omitzero"`
	Disabled bool              `json:"disabled,omitzero"`
}

// KindBundle describes [Bundle]. No field gives access: each call is decided as one to its server.
var KindBundle = newKind(Kind{Name: "bundle", Segment: "bundles", Parent: KindHost, Param: "bundle"},
	field("host", PartOfID, func(b *Bundle) *string { return &b.Host }),
	field("name", PartOfID, func(b *Bundle) *string { return &b.Name }),
	field("servers", Neutral, func(b *Bundle) *[]string { return &b.Servers }),
	field("prefixes", Neutral, func(b *Bundle) *map[string]string { return &b.Prefixes }),
	field("disabled", Neutral, func(b *Bundle) *bool { return &b.Disabled }),
)

// Ref implements [Object].
func (b *Bundle) Ref() Ref { return KindBundle.Ref(b.Host, b.Name) }

// Validate implements [Object].
func (b *Bundle) Validate() (ps Problems) {
	ps.Check("host", CheckName(b.Host))
	ps.Check("name", CheckName(b.Name))
	CheckEach(&ps, "servers", b.Servers, MaxBundleServers, CheckName)
	if len(b.Servers) == 0 {
		ps.Check("servers", errors.New("is empty: name at least one server"))
	} else if slices.Contains(b.Servers, b.Name) {
		ps.Check("servers", errors.New("a bundle and a server cannot share a name: rename the bundle"), "name")
	}
	if len(b.Servers) > MaxBundleServers || !ps.checkSize("prefixes", len(b.Prefixes), MaxBundleServers) {
		return ps
	}
	for _, server := range sortedKeys(b.Prefixes) {
		if !slices.Contains(b.Servers, server) {
			ps.Check("prefixes", fmt.Errorf("%.80q is not among the servers: add it there, or remove it here", server), "servers")
		}
	}
	servers := b.ServerNames()
	for i, server := range servers {
		prefix := b.Prefix(server)
		if prefix == "" || len(prefix) > MaxPrefixLength || unfitForClients.MatchString(prefix) {
			ps.Check("prefixes", fmt.Errorf("%.80q cannot be the prefix of %.80q: give it one of 1 to %d letters, digits, '_' or '-'", prefix, server, MaxPrefixLength), "servers")
			continue
		}
		for _, other := range servers[:i] {
			mine, theirs := strings.ToLower(prefix)+"_", strings.ToLower(b.Prefix(other))+"_"
			if strings.HasPrefix(mine, theirs) || strings.HasPrefix(theirs, mine) {
				ps.Check("prefixes", fmt.Errorf("the tools of %.80q and %.80q could not be told apart by %.80q and %.80q: give one another prefix", other, server, theirs, mine), "servers")
			}
		}
	}
	return ps
}

// ServerNames returns the servers in name order.
func (b *Bundle) ServerNames() []string {
	return slices.Compact(slices.Sorted(slices.Values(b.Servers)))
}

// Prefix is the declared one or else the server's name, with '-' for '.'.
func (b *Bundle) Prefix(server string) string {
	if prefix, declared := b.Prefixes[server]; declared {
		return prefix
	}
	return strings.ReplaceAll(server, ".", "-")
}

var (
	unfitForClients = regexp.MustCompile(`[^A-Za-z0-9_-]`)
	shortenedEnd    = regexp.MustCompile(`-[0-9a-f]{8}$`)
)

// Expose returns the name that a server's tool or prompt has in the bundle. One
// that clients would refuse is made to fit, and ends in a hash of the real name.
func (b *Bundle) Expose(server, name string) string {
	exposed := b.Prefix(server) + "_" + name
	if len(exposed) <= MaxBundledName && !unfitForClients.MatchString(name) {
		return exposed
	}
	sum := sha256.Sum256([]byte(name))
	end := "-" + hex.EncodeToString(sum[:4])
	exposed = unfitForClients.ReplaceAllString(exposed, "_")
	return exposed[:min(len(exposed), MaxBundledName-len(end))] + end
}

// Split returns the server that an exposed name belongs to, and what follows its
// prefix. That is the real name, unless it [MayBeShortened].
func (b *Bundle) Split(exposed string) (server, rest string, ok bool) {
	if len(exposed) > MaxBundledName || unfitForClients.MatchString(exposed) {
		return "", "", false
	}
	for _, server := range b.Servers {
		if rest, ok := strings.CutPrefix(exposed, b.Prefix(server)+"_"); ok && rest != "" {
			return server, rest, true
		}
	}
	return "", "", false
}

// MayBeShortened reports whether a name has the form of one that [Bundle.Expose] made to fit.
func MayBeShortened(exposed string) bool { return shortenedEnd.MatchString(exposed) }
