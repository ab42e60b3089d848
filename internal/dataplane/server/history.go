package server

// A node stops serving when the history that it follows is not the cluster's, or is about
// to be replaced by a recovery.

// Stray tells the server that its data directory is an old copy, from which it has
// begun a history of its own while the cluster went on. It stops serving for good.
func (s *Server) Stray() {
	s.out.Mark("stray history")
	s.leave(" was started from an old copy of its data directory, and the cluster has gone on without it; " +
		"put the right directory back; or, if other nodes have the data, empty it and join it again; or, if none has, run tsctl recover")
}

// Supersede tells the server that a recovery has begun a later epoch. It stops serving for good.
func (s *Server) Supersede() {
	s.leave(" serves no more, since the cluster was recovered without it; empty its data directory and join it again")
}

func (s *Server) leave(why string) {
	s.stray = s.cfg.Addr + why
	for _, b := range s.buckets {
		b.replica.Place(nil)
	}
	s.updateNotice()
}

// Strayed reports whether the server has stopped serving for good.
func (s *Server) Strayed() bool { return s.stray != "" }

// Halt makes the server stand still, or go on again. While it is halted it acknowledges
// nothing and takes no view, so its Inventory stays true. To the others it is as if paused.
func (s *Server) Halt(on bool) {
	s.halted = on
	s.updateNotice()
}

// Halted reports whether the server stands still.
func (s *Server) Halted() bool { return s.halted }

// whyStopped returns "" unless the server is halted, or has stopped serving for good.
func (s *Server) whyStopped() string {
	if s.halted {
		return s.cfg.Addr + " has stopped serving for a recovery; if that was interrupted, run tsctl recover again"
	}
	return s.stray
}
