package auth

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
)

// maxFile is the size limit of every credential file.
const maxFile = 1 << 20

// readText reads a credential file as UTF-8 or, given its byte-order mark,
// UTF-16. kind names the file in errors.
func readText(kind, path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the %s file: %w", kind, err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return "", fmt.Errorf("cannot read the %s file: %w", kind, err)
	}
	switch {
	case len(data) > maxFile:
		return "", fmt.Errorf("%s file %s is larger than 1 MiB; check that it is the right file", kind, path)
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		return decodeUTF16(data[2:], binary.LittleEndian), nil
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return decodeUTF16(data[2:], binary.BigEndian), nil
	}
	return string(bytes.TrimPrefix(data, []byte("\ufeff"))), nil
}

func decodeUTF16(data []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}
