package main

import (
	"errors"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/wire"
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

// delay is a flag's duration that may be zero, so that a script can compute it.
type delay time.Duration

func (d *delay) Type() string { return "duration" }

func (d *delay) String() string { return (*positive)(d).String() }

func (d *delay) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed < 0 || parsed > wire.MaxTTL {
		return errors.New("it must be a duration with a unit, such as 30s, from 0 to 100 years")
	}
	*d = delay(parsed)
	return nil
}

func addStateFlag(cmd *cobra.Command, state *client.State) {
	cmd.Flags().Func("state", "look at the tuples in `STATE`: ready, held, delayed or any", func(name string) error {
		if _, err := wire.ParseState(name); err != nil {
			return err
		}
		*state = client.State(name)
		return nil
	})
	completeFlag(cmd, "state", "ready", "held", "delayed", "any")
}

func completeFlag(cmd *cobra.Command, flag string, choices ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)) // The flag is there.
}
