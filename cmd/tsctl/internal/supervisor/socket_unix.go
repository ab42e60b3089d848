//go:build unix

package supervisor

import (
	"encoding/gob"
	"net"
	"os"
	"syscall"
	"time"
)

// An order goes from tsctl to a supervisor. Both ends are the same program, so
// the messages need no version.
type order struct {
	// Start, if set, is a command to run. Its three standard files come with it.
	Start *start
	// Left is the time until the command's deadline.
	Left time.Duration
	// Stop asks the command to end.
	Stop bool

	files []int
}

type start struct {
	Path      string
	Args, Env []string
	Grace     time.Duration
}

// A notice goes from a supervisor to tsctl. At most one of its fields is set.
type notice struct {
	// Exit says that the command and all that it started are gone.
	Exit Exit
	// Errno says why the command could not start.
	Errno syscall.Errno
	// Signalled says that the supervisor got a signal that was meant for tsctl.
	Signalled bool
}

// A socket carries messages, and open files beside them.
type socket struct {
	conn    *net.UnixConn
	encoder *gob.Encoder
	decoder *gob.Decoder

	outgoing []byte // a control message for the next write
	incoming []int  // files that have arrived
}

// newSocket takes over f, which it closes.
func newSocket(f *os.File) (*socket, error) {
	defer f.Close()
	conn, err := net.FileConn(f)
	if err != nil {
		return nil, err
	}
	s := &socket{conn: conn.(*net.UnixConn)}
	s.encoder, s.decoder = gob.NewEncoder(s), gob.NewDecoder(s)
	return s, nil
}

// socketPair returns two ends that no other child inherits.
func socketPair() (ours, theirs *os.File, _ error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	syscall.CloseOnExec(fds[0])
	syscall.CloseOnExec(fds[1])
	return os.NewFile(uintptr(fds[0]), "supervisor"), os.NewFile(uintptr(fds[1]), "tsctl"), nil
}

func (s *socket) send(message any, files ...*os.File) error {
	if len(files) > 0 {
		fds := make([]int, len(files))
		for i, f := range files {
			fds[i] = int(f.Fd())
		}
		s.outgoing = syscall.UnixRights(fds...)
	}
	return s.encoder.Encode(message)
}

func (s *socket) Write(b []byte) (int, error) {
	n, _, err := s.conn.WriteMsgUnix(b, s.outgoing, nil)
	s.outgoing = nil
	if err != nil || n == len(b) {
		return n, err
	}
	rest, err := s.conn.Write(b[n:])
	return n + rest, err
}

func (s *socket) Read(b []byte) (int, error) {
	var control [64]byte
	n, controlled, _, _, err := s.conn.ReadMsgUnix(b, control[:])
	if err != nil {
		return 0, err
	}
	messages, err := syscall.ParseSocketControlMessage(control[:controlled])
	for i := range messages {
		fds, _ := syscall.ParseUnixRights(&messages[i]) // nothing else is ever sent
		s.incoming = append(s.incoming, fds...)
	}
	return n, err
}
