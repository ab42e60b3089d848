package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
)

// shield hides a leading dash from the flag parser. No real argument holds it.
const shield = "\x00"

var negativeNumber = regexp.MustCompile(`^-\.?[0-9]`)

// shieldNumbers makes -42 an argument rather than the flags -4 and -2.
func shieldNumbers(root *cobra.Command, args []string) []string {
	cmd, _, _ := root.Find(args) // an error is reported when the command runs
	takesValue := func(arg string) bool {
		name, long := strings.CutPrefix(arg, "--")
		flag := cmd.Flag(name)
		return long && flag != nil && flag.NoOptDefVal == ""
	}
	args = slices.Clone(args)
	for i := 0; i < len(args) && args[i] != "--"; i++ {
		if takesValue(args[i]) {
			i++
		} else if negativeNumber.MatchString(args[i]) {
			args[i] = shield + args[i]
		}
	}
	return args
}

func unshield(args []string) []string {
	plain := make([]string, len(args))
	for i, arg := range args {
		plain[i] = strings.TrimPrefix(arg, shield)
	}
	return plain
}

// needs accepts one or more arguments, and says what they are if there is none.
func needs(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return fmt.Errorf("%s needs %s", cmd.Name(), what)
		}
		return nil
	}
}

// needsOne accepts exactly one argument.
func needsOne(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s needs one argument, %s", cmd.Name(), what)
		}
		return nil
	}
}

func needsNone(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no arguments, but got %q", cmd.Name(), unshield(args)[0])
	}
	return nil
}

// parseID also reads an ID in the quotes that --json gives it.
func parseID(arg string) (uint64, error) {
	id, err := strconv.ParseUint(strings.Trim(arg, `"`), 10, 64)
	if err != nil {
		return 0, badInputf("%q is not a tuple's ID, which is the number that out prints", arg)
	}
	return id, nil
}
