package model

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

// Limits on what can be declared.
const (
	MaxNameLength     = 63
	MaxToolNameLength = 256
	MaxEmailLength    = 254
	MaxTextLength     = 512
	MaxURLLength      = 2048
	MaxListEntries    = 1000
	MaxMembers        = 10000
	MaxTools          = 10000
	MaxHeaders        = 32
	MaxSecretLength   = 8192
)

var (
	namePattern   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
	labelPattern  = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@+-]*$`)
	serverPattern = regexp.MustCompile(`^[A-Za-z0-9._*-]+$`)
	digestPattern = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)
	domainPattern = regexp.MustCompile(`^(\*\.)?[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)
)

// CheckName checks the name of a host, a server or a team.
func CheckName(s string) error {
	if len(s) > MaxNameLength || !namePattern.MatchString(s) {
		return fmt.Errorf("%.80q is not a valid name: use 1 to %d letters, digits, '.', '_' or '-', starting with a letter or digit", s, MaxNameLength)
	}
	return nil
}

// checkLabel checks a grant's name, which is often an address from for_each.
func checkLabel(s string) error {
	if len(s) > MaxEmailLength || !labelPattern.MatchString(s) {
		return fmt.Errorf("%.80q is not a valid name: use 1 to %d letters, digits, '.', '_', '@', '+' or '-', starting with a letter or digit", s, MaxEmailLength)
	}
	return nil
}

// CheckTrust checks a trust level.
func CheckTrust(t Trust) error { return OneOf(Trusts)(t) }

func checkText(s string, limit int) error {
	switch {
	case s == "":
		return errors.New("must not be empty")
	case len(s) > limit:
		return fmt.Errorf("is %d bytes long and the limit is %d: shorten it", len(s), limit)
	case !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("%+q holds a control or invisible character: remove it", s)
	case strings.TrimSpace(s) != s:
		return fmt.Errorf("%q starts or ends with a space: remove it", s)
	}
	return nil
}

// CheckToolName checks a tool's name, or a pattern for such names.
func CheckToolName(s string) error { return checkText(s, MaxToolNameLength) }

// CheckAgent checks an agent's identity.
func CheckAgent(s string) error {
	if strings.Contains(s, "*") {
		return fmt.Errorf("%.80q: an agent is matched exactly, with no wildcards; leave it out to match every agent", s)
	}
	return checkText(s, MaxTextLength)
}

// CheckGroup checks the name of a group at an identity provider.
func CheckGroup(s string) error { return checkShortText(s) }

// CheckEmail checks a person's address.
func CheckEmail(s string) error {
	if err := checkText(s, MaxEmailLength); err != nil {
		return err
	}
	if strings.Contains(s, "*") {
		return fmt.Errorf("%q: an address is matched exactly, with no wildcards; use a team for a group of people", s)
	}
	local, domain, _ := strings.Cut(s, "@")
	if local == "" || domain == "" || strings.Contains(domain, "@") || strings.ContainsAny(s, ` <>(),;:"\`) {
		return fmt.Errorf("%q is not an email address: write it like alice@example.com", s)
	}
	return nil
}

// FoldEmail returns the form in which addresses are compared. Characters that
// only lower-case to a letter without being its capital, such as the Kelvin
// sign, stay as they are: otherwise one mailbox could pass for another.
func FoldEmail(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII || 'A' <= r && r <= 'Z' }) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if lower := unicode.ToLower(r); unicode.ToUpper(lower) == r {
			return lower
		}
		return r
	}, s)
}

func checkShortText(s string) error { return checkText(s, MaxTextLength) }

func checkDigest(s string) error {
	if !digestPattern.MatchString(s) {
		return fmt.Errorf("%.80q is not a digest: take it from the digests of the mcpgate_tools data source", s)
	}
	return nil
}

func checkDomain(s string) error {
	if len(s) > MaxEmailLength || !domainPattern.MatchString(FoldEmail(s)) {
		return fmt.Errorf("%.80q is not a domain: write example.com, or *.example.com for its subdomains", s)
	}
	return nil
}

// ParseTime reads an RFC 3339 time.
func ParseTime(s string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, s)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.64q is not an RFC 3339 time: write it like 2027-01-31T00:00:00Z", s)
	}
	return t, nil
}

func checkTime(s string) error {
	_, err := ParseTime(s)
	return err
}

// Day is the length of the "d" unit of [ParseDuration].
const Day = 24 * time.Hour

var daysPattern = regexp.MustCompile(`^([0-9]{1,4})d(.*)$`)

// ParseDuration reads a positive Go duration, which may start with whole days:
// "90s", "1h30m", "30d", "1d12h".
func ParseDuration(s string) (time.Duration, error) {
	var days, rest time.Duration
	var err error
	if m := daysPattern.FindStringSubmatch(s); m == nil {
		rest, err = time.ParseDuration(s)
	} else {
		days, err = time.ParseDuration(m[1] + "h")
		if err == nil && m[2] != "" {
			rest, err = time.ParseDuration(m[2])
		}
	}
	total := days*24 + rest
	if err != nil || rest < 0 || total <= 0 {
		return 0, fmt.Errorf("%.64q is not a positive duration: write it like 90s, 15m, 1h30m or 30d", s)
	}
	return total, nil
}

// DurationWithin returns a check for a duration from least to most.
func DurationWithin(least, most string) func(string) error {
	return func(s string) error {
		d, err := ParseDuration(s)
		if err == nil && (d < DurationOf(least) || d > DurationOf(most)) {
			err = fmt.Errorf("%q is out of range: use %s to %s", s, least, most)
		}
		return err
	}
}

// DurationOf reads a duration that has been validated. It is 0 if left out.
func DurationOf(s string) time.Duration {
	d, _ := ParseDuration(s)
	return d
}

// lazyRegexp is for patterns with long repeats, each of which compiles to some 100 KB.
func lazyRegexp(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}
