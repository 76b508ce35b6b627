package main

import (
	"context"
	"fmt"
	"slices"
)

// A series holds one figure for each round.
type series []float64

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// over divides round by round, so that a slow spell of the machine cancels out.
func (s series) over(other series) series {
	ratios := make(series, len(s))
	for i := range s {
		ratios[i] = s[i] / other[i]
	}
	return ratios
}

// ratio spells out a series of ratios: the median, and the range.
func (s series) ratio() string {
	return fmt.Sprintf("%s× (%s to %s)", figure(s.median()), figure(slices.Min(s)), figure(slices.Max(s)))
}

// alternate gives each contender a turn in each round. Every other round runs
// backwards, so that none always follows the same one.
func alternate(ctx context.Context, rounds int, turns ...func(context.Context) error) error {
	turns = slices.Clone(turns)
	for range rounds {
		for _, turn := range turns {
			if err := turn(ctx); err != nil {
				return err
			}
		}
		slices.Reverse(turns)
	}
	return nil
}
