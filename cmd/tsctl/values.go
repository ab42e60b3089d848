package main

import (
	"errors"
	"strconv"
	"time"
)

// positive is a flag's duration that, if given, is more than zero.
type positive time.Duration

func (p *positive) Type() string { return "duration" }

func (p *positive) String() string {
	if *p == 0 {
		return "0"
	}
	return time.Duration(*p).String()
}

func (p *positive) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("it must be a positive duration with a unit, such as 30s")
	}
	*p = positive(d)
	return nil
}

// natural is a flag's number that, if given, is at least one.
type natural int

func (n *natural) Type() string { return "N" }

func (n *natural) String() string { return strconv.Itoa(int(*n)) }

func (n *natural) Set(text string) error {
	i, err := strconv.Atoi(text)
	if err != nil || i < 1 {
		return errors.New("it must be a whole number, at least 1")
	}
	*n = natural(i)
	return nil
}
