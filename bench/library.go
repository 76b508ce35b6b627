package main

import (
	"context"
	_ "embed"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/aitp-go/aitp/internal/testenv"
)

//go:embed reference.py
var referenceScript string

// A libraryRow is one of the module's benchmarks, with what it is set beside.
type libraryRow struct {
	label     string
	pkg, name string
	floor     string  // the benchmark of its signatures alone, if it has any
	reference string  // the workload in reference.py, if there is one
	target    float64 // times as fast as the reference or, without one, as the floor
	noAllocs  bool    // also a target

	ours, floors, references, allocs series // microseconds, but for the last
}

func libraryRows() []*libraryRow {
	shake := func(label, name, reference string, target float64) *libraryRow {
		return &libraryRow{label: label, pkg: "handshake", name: "Handshake/" + name, floor: "FloorHandshake/" + name, reference: reference, target: target}
	}
	refusal := func(label, name string) *libraryRow {
		return &libraryRow{label: label, pkg: "handshake", name: "GateRefusal/" + name, floor: "FloorGateRefusal", target: 10}
	}
	return []*libraryRow{
		shake("Handshake, Ed25519, first", "ed25519/first", "ed25519", 1.3),
		shake("Handshake, Ed25519, returning", "ed25519/returning", "ed25519", 1.7),
		shake("Handshake, P-256, first", "p256/first", "p256", 7),
		{label: "Token, never seen", pkg: "tct", name: "Verify/uncached", floor: "FloorVerify/uncached", reference: "uncached", target: 1.5},
		{label: "Token, seen before", pkg: "tct", name: "Verify/cached", reference: "cached", target: 4, noAllocs: true},
		refusal("Refusing a replay", "replay"),
		refusal("Refusing an address over its rate", "rate/source"),
		refusal("Refusing an agent over its rate", "rate/aid"),
	}
}

func measureLibrary(ctx context.Context, l *lab) (table, error) {
	python, err := testenv.FindTool("sdk-0.3/bin/python")
	if err != nil {
		return table{}, err
	}
	if _, err := output(ctx, "go", "test", "-c", "-o", l.dir, module+"/handshake", module+"/tct"); err != nil {
		return table{}, err
	}
	rows := libraryRows()
	for _, row := range rows {
		if err := alternate(ctx, l.rounds, row.turns(l, python)...); err != nil {
			return table{}, fmt.Errorf("%s: %w", row.name, err)
		}
	}
	return libraryTable(rows), nil
}

func (r *libraryRow) turns(l *lab, python string) (turns []func(context.Context) error) {
	if r.floor != "" {
		turns = append(turns, func(ctx context.Context) error {
			micros, _, err := l.benchmark(ctx, r.pkg, r.floor)
			r.floors = append(r.floors, micros)
			return err
		})
	}
	turns = append(turns, func(ctx context.Context) error {
		micros, allocs, err := l.benchmark(ctx, r.pkg, r.name)
		r.ours, r.allocs = append(r.ours, micros), append(r.allocs, allocs)
		return err
	})
	if r.reference != "" {
		turns = append(turns, func(ctx context.Context) error {
			printed, err := output(ctx, python, "-I", "-c", referenceScript, r.reference, fmt.Sprint(l.round.Seconds()))
			if err != nil {
				return err
			}
			micros, err := strconv.ParseFloat(printed, 64)
			r.references = append(r.references, micros)
			return err
		})
	}
	return turns
}

var benchmarkResult = regexp.MustCompile(`([\d.]+) ns/op.*\s(\d+) allocs/op`)

// benchmark runs one Go benchmark on one core.
func (l *lab) benchmark(ctx context.Context, pkg, name string) (micros, allocs float64, err error) {
	pattern := "^Benchmark" + strings.ReplaceAll(name, "/", "$/^") + "$"
	printed, err := output(ctx, l.path(pkg+".test"), "-test.run=^$", "-test.bench="+pattern, "-test.cpu=1", "-test.benchmem", "-test.benchtime="+l.round.String())
	if err != nil {
		return 0, 0, err
	}
	results := benchmarkResult.FindAllStringSubmatch(printed, -1)
	if len(results) != 1 {
		return 0, 0, fmt.Errorf("%s gave %d results, not one", pattern, len(results))
	}
	var nanos float64
	_, err = fmt.Sscan(results[0][1]+" "+results[0][2], &nanos, &allocs)
	return nanos / 1e3, allocs, err
}

func libraryTable(rows []*libraryRow) (t table) {
	t.add("One core", "µs", "Allocations", "Signatures, µs", "Time over theirs", "aitp-sdk, µs", "Times as fast", "Target")
	speed := panel{title: "The library: times as fast as the Rust reference (aitp-sdk)", unit: "×", bars: []bar{{label: "The reference", value: 1}}}
	for _, r := range rows {
		var floor, overFloor, reference, faster, target string
		if r.floor != "" {
			floor, overFloor = figure(r.floors.median()), figure(r.ours.over(r.floors).median())+"×"
		}
		if r.reference == "" {
			target = verdict(fmt.Sprintf("under %g× a signature", 1/r.target), r.floors.over(r.ours).median() > r.target)
		} else {
			ratios := r.references.over(r.ours)
			reference, faster, target = figure(r.references.median()), ratios.ratio(), atLeast(ratios, r.target)
			speed.bars = append(speed.bars, bar{r.label, ratios.median(), true})
		}
		if r.noAllocs {
			target += "; " + verdict("no allocation", slices.Max(r.allocs) == 0)
		}
		t.add(r.label, figure(r.ours.median()), fmt.Sprintf("%.0f", r.allocs.median()), floor, overFloor, reference, faster, target)
	}
	t.panels = []panel{speed}
	return t
}
