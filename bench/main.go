// Bench measures this module beside the Rust reference, the bare signatures and
// other proxies, and prints a table. Run it from the repository, on Linux:
//
//	go run ./bench
//
// It builds and starts all that it measures, on loopback. docs/performance.md
// has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	rounds int
	round  time.Duration
	agents int
	only   string
	chart  string
	limit  time.Duration
}

// A part is one table of the report.
type part struct {
	name    string
	measure func(context.Context, *lab) (table, error)
}

var parts = []part{
	{"library", measureLibrary},
	{"proxy", measureProxy},
	{"handshakes", measureHandshakes},
	{"start", measureStart},
	{"fleet", measureFleet},
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 21, "how many times each contender is measured")
	flag.DurationVar(&o.round, "round", 300*time.Millisecond, "how long one measurement lasts")
	flag.IntVar(&o.agents, "agents", 5000, "how many agents the fleet has")
	flag.StringVar(&o.only, "only", "", "the parts to run, with commas between them: library, proxy, handshakes, start, fleet")
	flag.StringVar(&o.chart, "chart", "", "write an SVG chart to this `file`")
	flag.DurationVar(&o.limit, "limit", 15*time.Minute, "give up after this long")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	chosen, err := o.parts()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, o.limit)
	defer cancel()
	l, err := newLab(ctx, o)
	if err != nil {
		return err
	}
	defer l.close()
	fmt.Fprintf(out, "%s. Medians of %d rounds of %s.\n", machine(), o.rounds, o.round)
	var panels []panel
	for _, p := range chosen {
		t, err := p.measure(ctx, l)
		if l.stopAll(); err != nil {
			return fmt.Errorf("%s: %w", p.name, errors.Join(err, ctx.Err()))
		}
		fmt.Fprint(out, "\n", t)
		panels = append(panels, t.panels...)
	}
	if o.chart == "" {
		return nil
	}
	return os.WriteFile(o.chart, []byte(chart(panels)), 0o644) //nolint:gosec // a picture for the manual
}

// parts checks the options, and returns the parts that they ask for.
func (o options) parts() (chosen []part, err error) {
	if o.rounds < 1 || o.round <= 0 || o.agents < 1 {
		return nil, errors.New("-rounds, -round and -agents must be positive")
	}
	if o.only == "" {
		return parts, nil
	}
	for name := range strings.SplitSeq(o.only, ",") {
		i := slices.IndexFunc(parts, func(p part) bool { return p.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no part %q; see -help", name)
		}
		chosen = append(chosen, parts[i])
	}
	return chosen, nil
}
