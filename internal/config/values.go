package config

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/socket"
	"github.com/aitp-go/aitp/internal/wire"
)

// Trim drops the spaces and invisible characters that pasting leaves around a
// value.
func Trim(text string) string {
	return strings.TrimFunc(text, func(c rune) bool { return unicode.IsSpace(c) || unicode.Is(unicode.Cf, c) })
}

// An Address is where to listen: HOST:PORT, or unix://PATH.
type Address string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Address) UnmarshalText(text []byte) error {
	*a = Address(text)
	if path, ok := strings.CutPrefix(string(text), socket.Scheme); ok && path != "" {
		return nil
	}
	_, port, err := net.SplitHostPort(string(text))
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("%.80q is not an address; write it as 127.0.0.1:8443 or unix:///run/name.sock", text)
	}
	return nil
}

// local reports whether only this machine can reach the address.
func (a Address) local() bool {
	host, _, _ := net.SplitHostPort(string(a))
	return strings.HasPrefix(string(a), socket.Scheme) || wire.IsLoopback(host)
}

// An Upstream is the local agent: http://HOST:PORT, or unix://PATH.
type Upstream string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (u *Upstream) UnmarshalText(text []byte) error {
	*u = Upstream(text)
	if path, ok := strings.CutPrefix(string(text), socket.Scheme); ok && path != "" {
		return nil
	}
	parsed, err := url.Parse(string(text))
	if err != nil || parsed.Hostname() == "" || strings.TrimSuffix(string(text), "/") != "http://"+parsed.Host {
		return errors.New("write it as http://127.0.0.1:8080, with no path, or as unix:///run/agent.sock")
	}
	return nil
}

// Address returns where to connect.
func (u Upstream) Address() Address {
	parsed, err := url.Parse(string(u))
	switch {
	case err != nil || parsed.Scheme != "http":
		return Address(u)
	case parsed.Port() == "":
		return Address(net.JoinHostPort(parsed.Hostname(), "80"))
	}
	return Address(parsed.Host)
}

// A Store is a file's path or a Redis URL.
type Store string

// Redis reports whether the store is Redis.
func (s Store) Redis() bool {
	return strings.HasPrefix(string(s), "redis://") || strings.HasPrefix(string(s), "rediss://")
}

// serverLike matches what was meant as a server. Taken for a path, it would give
// each replica a store of its own.
var serverLike = regexp.MustCompile(`(?i)://|^rediss?:|:\d+(/\d*)?$`)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Store) UnmarshalText(text []byte) error {
	if *s = Store(text); !s.Redis() && serverLike.Match(text) {
		return errors.New("write a file's path, or a URL that starts with redis:// or rediss://")
	}
	return nil
}

var passwordOption = regexp.MustCompile(`(?i)(password=)[^&]*`)

// MarshalText leaves out what may be a password.
func (s Store) MarshalText() ([]byte, error) {
	if !s.Redis() {
		return []byte(s), nil
	}
	scheme, rest, _ := strings.Cut(string(s), "://")
	switch at := strings.LastIndex(rest, "@"); {
	case at >= 0 && strings.Contains(rest[:at], "?"):
		rest = "REDACTED" // a password may lie on either side
	case at >= 0:
		rest = "REDACTED" + rest[at:]
	}
	return []byte(scheme + "://" + passwordOption.ReplaceAllString(rest, "${1}REDACTED")), nil
}

// A Network is an address or a CIDR block.
type Network struct{ netip.Prefix }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Network) UnmarshalText(text []byte) (err error) {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		return nil
	}
	if n.Prefix, err = netip.ParsePrefix(string(text)); err != nil {
		return fmt.Errorf("%.80q is neither an IP address nor a block such as 10.0.0.0/24", text)
	}
	return nil
}

const day = 24 * time.Hour

// A Duration is positive, and written as 60s, 5m, 1h30m or 90d.
type Duration time.Duration

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if number, ok := strings.CutSuffix(string(text), "d"); ok {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		parsed = time.Duration(days) * day
	}
	if err != nil || parsed <= 0 {
		return fmt.Errorf("%.80q is not a length of time above zero, such as 60s, 5m, 1h or 90d", text)
	}
	*d = Duration(parsed)
	return nil
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) {
	for i, unit := range []time.Duration{day, time.Hour, time.Minute} {
		if time.Duration(d)%unit == 0 {
			return fmt.Appendf(nil, "%d%c", int64(time.Duration(d)/unit), "dhm"[i]), nil
		}
	}
	return []byte(time.Duration(d).String()), nil
}

// A Count is a whole number above zero. Zero would be read by some as "none"
// and by others as "no limit".
type Count int

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *Count) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(string(text))
	if err != nil || n < 1 || n > math.MaxInt32 {
		return fmt.Errorf("%.80q is not a whole number from 1 to %d, in digits alone", text, math.MaxInt32)
	}
	*c = Count(n)
	return nil
}

// A Grant is a capability's name.
type Grant string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (g *Grant) UnmarshalText(text []byte) error {
	if *g = Grant(text); !wire.IsCapability(string(text)) || strings.Contains(string(text), ",") {
		return fmt.Errorf("%.80q is not one grant: a name with no space or comma, such as calendar.read", text)
	}
	return nil
}

// Strings returns grants as the library takes them. Nil stays nil.
func Strings(grants []Grant) []string {
	if grants == nil {
		return nil
	}
	names := make([]string, len(grants))
	for i, grant := range grants {
		names[i] = string(grant)
	}
	return names
}

// A Revision is a supported revision of the protocol.
type Revision aitp.Revision

// DefaultRevision is spoken unless the config lists others.
const DefaultRevision = Revision(aitp.V03)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Revision) UnmarshalText(text []byte) error {
	return choose(r, text, Revision(aitp.V03), Revision(aitp.V01))
}

// A Mode says what happens when something cannot be fetched.
type Mode denylist.Mode

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Mode) UnmarshalText(text []byte) error {
	return choose(m, text, Mode(denylist.FailClosed), Mode(denylist.SoftFail), Mode(denylist.FailOpen))
}

// A Level is the least severity that is logged.
type Level string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *Level) UnmarshalText(text []byte) error {
	return choose(l, text, "debug", "info", "warn", "error")
}

// Level implements [slog.Leveler].
func (l Level) Level() (level slog.Level) {
	_ = level.UnmarshalText([]byte(l)) // slog knows each of the names
	return level
}

// A Format is that of the log.
type Format string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *Format) UnmarshalText(text []byte) error { return choose(f, text, "text", "json") }

func choose[S ~string](into *S, text []byte, choices ...S) error {
	if *into = S(text); !slices.Contains(choices, *into) {
		return fmt.Errorf("%.80q is not known; %s", text, suggest(*into, choices))
	}
	return nil
}
