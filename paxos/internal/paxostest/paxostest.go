// Package paxostest is the conformance suite for engines of the replicated
// log. It knows the contract in package paxos, and no engine.
//
// The suite runs on real files, an in-memory network and the clock of
// testing/synctest. Its durations are therefore the protocol's own, whatever
// the machine's load, and a goroutine that outlives Close fails the test.
package paxostest

import (
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A scenario is named for the behaviour that it shows.
type scenario func(*testing.T, Opener)

var scenarios = []scenario{
	soleVoterLeadsAtOnce,
	newcomerWaitsUntilAdded,
	everyNodeAppliesTheSameCommands,
	followersRefuseCalls,
	argumentsPastTheLimitsAreRefused,
	commandsOfEverySizeArrive,
	commandsSurviveARestartOfAll,
	snapshotsCatchUpAndSurviveARestart,
	tooManyCallsAreRefused,
	closeEndsWaitingCalls,
	closeUnderLoadLeavesNothingRunning,
	garbageOnAConnectionHarmsNothing,

	directoryIsGuarded,
	damagedFilesAreRefused,
	voterWithADamagedMetaPageForgetsNothing,
	firstFormatStillOpens,
	missingPermissionIsNoDamage,
	voterWhoseDirectoryIsGoneIsRefused,
	failedWriteIsReportedAndARestartMendsIt,
	leaderWithAStuckDiskIsReplaced,
	leaderWithASlowDiskKeepsDeciding,

	deadLeaderIsReplacedWithinTwoTimeouts,
	suspectedLeaderIsReplacedAtOnce,
	followerThatIsBehindDoesNotHoldUpAFastElection,
	falseSuspicionByAMinorityDeposesNobody,
	voterThatRaisedItsTermAndCrashedRejoins,
	returningVoterCatchesUpPromptly,
	returningVoterDoesNotDeposeTheLeader,
	deadPeerMakesNoRepeatedNoise,
	isolatedLeaderCommitsAndConfirmsNothing,
	deposedLeaderWithALongTailCatchesUp,
	confirmIgnoresNodesWithoutAVote,
	confirmWaitsForAbandonedAppends,
	confirmLeavesTheDiskAlone,

	absentNewcomerGetsNoVote,
	deadVoterIsReplaced,
	deadVotersAreRemovedFirst,
	removedVoterCanReturn,
	leaderHandsOverBeforeItIsRemoved,
	transferSkipsADeadVoter,
	transferNeedsASuccessor,
}

// Run checks that an engine keeps the contract.
func Run(t *testing.T, open Opener) {
	for _, s := range scenarios {
		name := runtime.FuncForPC(reflect.ValueOf(s).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".")+1:], func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) { s(t, open) })
		})
	}
}

// pass lets simulated time go by.
func pass(d time.Duration) { time.Sleep(d) }

// begin starts a call, lets it run until it blocks, and returns its outcome.
func begin(call func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	synctest.Wait()
	return done
}
