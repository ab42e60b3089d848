package worker

import "os"

// readBuffered is not reached on Windows, whose pipes have no deadlines.
func readBuffered(*os.File, []byte) int { return 0 }
