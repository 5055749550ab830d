package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

// Read returns a file's text as UTF-8, with a plain line feed at the end of each line. It refuses
// a file of more than limit bytes.
func Read(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the file is larger than the limit of %d MiB", limit>>20)
	}
	data = Decode(data)
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	// Some Windows tools end a file with Ctrl-Z.
	return bytes.TrimSuffix(data, []byte("\x1a")), nil
}

// ReadFile is Read for a path. Its errors do not repeat the path.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, WithoutPath(err)
	}
	defer func() { _ = file.Close() }()
	data, err := Read(file, limit)
	return data, WithoutPath(err)
}

// WithoutPath strips the operation and path from a file system error.
func WithoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
