package audit

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// filled returns a record with text in every field, and too many of each list.
func filled(text string) Record {
	r := Record{
		Kind: Kind(text), Outcome: Outcome(text), Code: aitp.Code(text), Peer: text, Source: text, TokenID: text, BodyHash: text,
		Grants: slices.Repeat([]string{text}, maxGrants+3), Details: map[string]string{},
	}
	for i := range maxDetails + 2 {
		r.Details[strconv.Itoa(i)+text] = text
	}
	return r
}

func largestRecord() Record { return filled(strings.Repeat(`"`, maxText+1)) }

func TestCutsAreMarked(t *testing.T) {
	r := filled(strings.Repeat("€", 100)).bounded()
	require.Equal(t, strings.Repeat("€", 85)+"…", r.Peer)
	require.Equal(t, []string{"… 3 more"}, r.Grants[maxGrants:])
	require.Equal(t, "2 more", r.Details["…"])
	require.Equal(t, "bad [token] here", clip("bad eyJhbGciOiJFZERTQSJ9.eyJhIjoxfQ.c2ln-_ here"))
}

func FuzzRecord(f *testing.F) {
	for _, text := range []string{"", "a\nb\x1b[2J\u009b\u202e\xff", `","hash":"`, strings.Repeat(`\`, 999), strings.Repeat("<", 999)} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e := newEntry(filled(text))
		var line bytes.Buffer
		_, err := appendLine(&line, e, link{})
		require.NoError(t, err)
		require.Less(t, line.Len(), maxLine)
		requirePrintable(t, strings.TrimSuffix(line.String(), "\n"))
		read, err := parseLine(line.Bytes())
		require.NoError(t, err)
		require.Equal(t, e.Record, read.Record)
	})
}

func TestShow(t *testing.T) {
	simulated(t, func(t *testing.T, s *site) {
		planner := newKey(t, aid.Ed25519).AID()
		offCurve, err := aid.ParseName("aid:pubkey:" + strings.Repeat("_", 42) + "8")
		require.NoError(t, err)
		start := time.Now()
		l := s.open()
		for _, r := range []Record{
			{Kind: Issue, TokenID: "a", Peer: "planner", Actor: planner, Grants: []string{"x", "y"}, Details: map[string]string{"why": "two words"}},
			{Kind: Refusal, TokenID: "b", Code: aitp.ErrInvalidSignature, Actor: offCurve.AID},
			{Kind: Handshake, TokenID: "c", Code: aitp.ErrUnavailable, Peer: "planner"},
		} {
			require.NoError(t, l.Append(r))
			sleep(time.Minute)
		}
		for _, c := range []struct {
			filter Filter
			want   string
		}{
			{Filter{}, "abc"}, {Filter{Peer: "planner"}, "ac"}, {Filter{Peer: planner.DID()}, "a"}, {Filter{Peer: "nobody"}, ""},
			{Filter{Outcome: OK}, "a"}, {Filter{Outcome: Refused}, "b"}, {Filter{Outcome: Failed}, "c"}, {Filter{Kind: Refusal}, "b"},
			{Filter{Since: start.Add(time.Minute)}, "bc"}, {Filter{Until: start.Add(time.Minute)}, "a"},
		} {
			got := ""
			for _, e := range s.show(c.filter) {
				got += e.TokenID
			}
			require.Equal(t, c.want, got, "%+v", c.filter)
		}
		require.Equal(t, "1 2000-01-01T00:00:00Z issue ok peer=planner actor="+planner.String()+` jti=a grants=x,y why="two words"`, s.show(Filter{})[0].String())
		for cause, filter := range map[string]Filter{
			"unknown outcome": {Outcome: "denied"}, "unknown kind": {Kind: "token"},
			"characters": {Peer: "aid:pubkey:short"}, "ends before": {Since: start.Add(1), Until: start},
		} {
			require.ErrorContains(t, Show(s.dir, filter, nil, nil), cause)
		}
	})
}

func TestShowReadsPastDamage(t *testing.T) {
	s := newSite(t)
	s.record(3)
	stop := errors.New("stop")
	require.ErrorIs(t, Show(s.dir, Filter{}, nil, func(Entry) error { return stop }), stop)

	s.edit(func(l [][]byte) [][]byte { l[1] = []byte("garbage\n"); return l })
	var seen []uint64
	err := Show(s.dir, Filter{}, nil, func(e Entry) error { seen = append(seen, e.Seq); return nil })
	requireFault(t, err, 2, "not an audit record")
	require.Equal(t, []uint64{1, 3}, seen)
}
