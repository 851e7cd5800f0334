package hostfiles

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

const (
	outputFile = "output.log"
	// keptOutput is how many bytes of a command's output are kept, because they take memory.
	keptOutput = 16 << 20
	// maxChunk is the most that ReadOutput returns at once.
	maxChunk = 1 << 20
)

// AppendOutput adds all that from gives to the host's output. Older output becomes a hole in the file, so a reader's
// offset stays valid.
func (h Host) AppendOutput(from io.Reader) error {
	return appendOutput(h.Path(outputFile), from, keptOutput)
}

func appendOutput(path string, from io.Reader, kept int64) error {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()

	buffer := make([]byte, 32<<10)
	for {
		length, readErr := from.Read(buffer)
		// If the tmpfs is full, the output is lost. To stop reading would stall the command.
		_, _ = file.Write(buffer[:length])
		if size, _ := file.Seek(0, io.SeekCurrent); size > kept {
			_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, size-kept)
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		}
		if readErr != nil {
			return readErr
		}
	}
}

// A Chunk is a piece of a host's output.
type Chunk struct {
	Data []byte
	// Next is the offset of what follows it, and End is the length of all output so far.
	Next int64
	End  int64
}

// ReadOutput returns the output from an offset on, or from the oldest that is kept. A negative offset counts from the
// end.
func (h Host) ReadOutput(offset int64) (Chunk, error) {
	return readOutput(h.Path(outputFile), offset, keptOutput)
}

func readOutput(path string, offset, kept int64) (Chunk, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Chunk{}, nil
	}
	if err != nil {
		return Chunk{}, err
	}
	defer file.Close()

	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return Chunk{}, err
	}
	if offset < 0 {
		offset += size
	}
	offset = min(max(0, offset, size-kept), size)
	data := make([]byte, min(size-offset, maxChunk))
	if _, err := file.ReadAt(data, offset); err != nil {
		return Chunk{}, err
	}

	// The writer may have dropped the start of the data meanwhile.
	end, err := file.Seek(0, io.SeekEnd)
	next := offset + int64(len(data))
	dropped := min(max(0, end-kept-offset), int64(len(data)))
	return Chunk{Data: data[dropped:], Next: next, End: end}, err
}
