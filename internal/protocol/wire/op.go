package wire

// Op is what a request asks for. A number never changes its meaning.
type Op uint8

// The operations on a space.
const (
	// OpOut adds Tuples, unless Template is set and matches. With Tx it stages
	// them for the commit. The result has the first ID and the Count of tuples,
	// whose IDs are consecutive, or NoMatch if it was not done.
	OpOut Op = iota + 1
	// OpIn takes up to Max matches of Template, in Tx if that is set.
	OpIn
	// OpRenew gives the tuple TupleID a new TTL.
	OpRenew
	// OpCancel removes the tuple TupleID.
	OpCancel
	// OpBegin opens Tx with a lease of TTL.
	OpBegin
	// OpCommit commits Tx and adds Tuples.
	OpCommit
	// OpAbort aborts Tx.
	OpAbort
	// OpRd reads up to Max matches of Template. More is set if the size of a
	// reply cut them short.
	OpRd
	// OpCount counts the matches of Template.
	OpCount
	// OpExtend starts the lease of Tx afresh.
	OpExtend
	// OpScan reads a page of the matches of Template, as they were at one
	// instant. Tx is a random name for the scan. The first request has Begin
	// set; while the result has More, the next passes its Position, and its ID as
	// TupleID. With Held it includes the tuples that transactions have taken, and
	// those that are backing off. With Keep an OpWatch can go on from its Position.
	OpScan
	// OpWatch returns the events after Position that match Template, and the
	// Position to ask from next, or waits for some. With Begin it starts from
	// now, and returns at once. A result may hold no events.
	OpWatch
	// OpSpace describes one space, in Spaces.
	OpSpace
)

// The operations on a whole Bucket.
const (
	// OpPosition asks for nothing but the reply's Committed. With Floor, only a primary
	// whose view has that floor answers.
	OpPosition Op = iota + 32
	// OpSpaces describes a page of the spaces whose names sort after Space, at
	// most Max if that is set.
	OpSpaces
	// OpVerify returns each member's Digest at one position of the log.
	OpVerify
	// OpConfirm says that the client of Session has had its answers up to
	// Sequence, and will not ask for them again.
	OpConfirm
)

// The operations on the node that receives them. Body is JSON both ways.
const (
	// OpStatus returns the node's account of the cluster.
	OpStatus Op = iota + 64
	// OpKill asks the manager's leader to kill Node.
	OpKill
	// OpEnlist tells a node on standby the addresses of a cluster to join.
	OpEnlist
	// OpInventory lists the node's copies.
	OpInventory
	// OpRecover gives the node the first view of a new epoch.
	OpRecover
	// OpHalt stops the node from serving, so that a recovery can rely on its inventory.
	// OpResume lets it go on, if the recovery is given up.
	OpHalt
	OpResume
	// OpSet gives the manager's leader a view.Amendment.
	OpSet
)

type scope uint8

const (
	onSpace scope = iota + 1
	onBucket
	onNode
)

// Right is what a token needs for an operation.
type Right uint8

// The rights. Reading and writing are granted space by space.
const (
	// AnyToken is enough for what tells nothing of any space, or is filtered.
	AnyToken Right = iota
	ReadRight
	WriteRight
	AdminRight
)

// An operation is a row of the table that says what each Op is.
type operation struct {
	name  string
	scope scope
	right Right
	// writes take effect once however often they are sent, and their answers are
	// part of the bucket's state.
	writes bool
	// waits is set if the mode Wait can make the caller wait for a match.
	waits bool
	// follower is set if any member may answer, so long as it need not wait.
	follower bool
	// template is set if the request must have one.
	template bool
	// accepts are the modifiers that go with it.
	accepts modifiers
}

var operations = [256]operation{
	OpOut:    {name: "out", scope: onSpace, right: WriteRight, writes: true, accepts: delayedPuts | unique},
	OpIn:     {name: "in", scope: onSpace, right: WriteRight, writes: true, waits: true, template: true, accepts: order | group},
	OpRenew:  {name: "renew", scope: onSpace, right: WriteRight, writes: true},
	OpCancel: {name: "cancel", scope: onSpace, right: WriteRight, writes: true, accepts: force},
	OpBegin:  {name: "begin", scope: onSpace, right: WriteRight, writes: true},
	OpCommit: {name: "commit", scope: onSpace, right: WriteRight, writes: true, accepts: delayedPuts | force},
	OpAbort:  {name: "abort", scope: onSpace, right: WriteRight, writes: true, accepts: backOff | giveBack},
	OpRd:     {name: "rd", scope: onSpace, right: ReadRight, waits: true, follower: true, template: true, accepts: order | state},
	OpCount:  {name: "count", scope: onSpace, right: ReadRight, follower: true, template: true, accepts: state},
	OpExtend: {name: "extend", scope: onSpace, right: WriteRight},
	OpScan:   {name: "scan", scope: onSpace, right: ReadRight, template: true, accepts: state},
	OpWatch:  {name: "watch", scope: onSpace, right: ReadRight, waits: true, template: true},
	OpSpace:  {name: "space", scope: onSpace, right: ReadRight},

	OpPosition: {name: "position", scope: onBucket, right: AnyToken},
	OpSpaces:   {name: "spaces", scope: onBucket, right: AnyToken},
	OpVerify:   {name: "verify", scope: onBucket, right: AdminRight},
	OpConfirm:  {name: "confirm", scope: onBucket, right: AnyToken},

	OpStatus:    {name: "status", scope: onNode, right: AnyToken},
	OpKill:      {name: "kill", scope: onNode, right: AdminRight},
	OpEnlist:    {name: "enlist", scope: onNode, right: AdminRight},
	OpInventory: {name: "inventory", scope: onNode, right: AdminRight},
	OpRecover:   {name: "recover", scope: onNode, right: AdminRight},
	OpHalt:      {name: "halt", scope: onNode, right: AdminRight},
	OpResume:    {name: "resume", scope: onNode, right: AdminRight},
	OpSet:       {name: "set", scope: onNode, right: AdminRight},
}

// String returns the operation's name, or "" if there is no such operation.
func (op Op) String() string { return operations[op].name }

// Writes reports whether the operation is a write: one that takes effect once
// however often it is sent.
func (op Op) Writes() bool { return operations[op].writes }

// Waits reports whether the operation can wait for a match.
func (op Op) Waits() bool { return operations[op].waits }

// OnSpace reports whether the operation concerns one space.
func (op Op) OnSpace() bool { return operations[op].scope == onSpace }

// OnBucket reports whether the operation concerns a whole bucket.
func (op Op) OnBucket() bool { return operations[op].scope == onBucket }

// OnNode reports whether the operation concerns the node that receives it.
func (op Op) OnNode() bool { return operations[op].scope == onNode }
