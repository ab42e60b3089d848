package paxoslog

import (
	"testing"

	"tuplespace.example/tsd/internal/paxos/paxostest"
)

func TestKeepsTheContract(t *testing.T) { paxostest.Run(t, Open) }
