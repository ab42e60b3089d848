package main

import (
	"fmt"
	"slices"
)

// A figure is one row of the report.
type figure struct {
	// Row is the name that -row selects.
	Row    string  `json:"row"`
	About  string  `json:"about"`
	Unit   string  `json:"unit"`
	Ours   *series `json:"ours"`
	Beside *series `json:"beside,omitempty"`
	// Ratios has one for each round, if the sides took turns. Ratio is their median,
	// or else the median of Ours over that of Beside.
	Ratios []float64 `json:"ratios,omitempty"`
	Ratio  float64   `json:"ratio,omitempty"`
	Target *target   `json:"target,omitempty"`
}

// A series is the samples of one quantity.
type series struct {
	Label   string    `json:"label"`
	Median  float64   `json:"median"`
	Samples []float64 `json:"samples"`
	Trials  []trial   `json:"trials,omitempty"`
}

func seriesOf(label string, samples ...float64) *series {
	return &series{Label: label, Samples: samples}
}

// A target bounds a figure's ratio, or else every one of its samples.
type target struct {
	Bound   float64 `json:"bound"`
	AtLeast bool    `json:"at_least"`
	OfRatio bool    `json:"of_ratio"`
	Met     bool    `json:"met"`
}

func ratioAtLeast(bound float64) *target { return &target{Bound: bound, AtLeast: true, OfRatio: true} }
func ratioAtMost(bound float64) *target  { return &target{Bound: bound, OfRatio: true} }
func atMost(bound float64) *target       { return &target{Bound: bound} }

// judged returns f with its medians, ratio and verdict.
func (f figure) judged() figure {
	f.Ours.Median = median(f.Ours.Samples)
	if f.Beside != nil {
		f.Beside.Median = median(f.Beside.Samples)
		if f.Beside.Median != 0 {
			f.Ratio = f.Ours.Median / f.Beside.Median
		}
	}
	if f.Beside != nil && f.Beside.Trials != nil {
		// The runs of one round are neighbours in time, so their ratio is free of the machine's drift.
		for round, ours := range f.Ours.Samples {
			f.Ratios = append(f.Ratios, ours/f.Beside.Samples[round])
		}
		f.Ratio = median(f.Ratios)
	}
	if f.Target != nil {
		t, values := *f.Target, f.Ours.Samples
		if t.OfRatio {
			values = []float64{f.Ratio}
		}
		t.Met = t.AtLeast && slices.Min(values) >= t.Bound || !t.AtLeast && slices.Max(values) <= t.Bound
		f.Target = &t
	}
	return f
}

func (t *target) text(unit string) string {
	sign := "≤"
	if t.AtLeast {
		sign = "≥"
	}
	if t.OfRatio {
		return fmt.Sprintf("%s %g×", sign, t.Bound)
	}
	return fmt.Sprintf("%s %s %s", sign, number(t.Bound), unit)
}

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
