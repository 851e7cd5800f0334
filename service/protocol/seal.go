package protocol

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"

	"google.golang.org/protobuf/proto"
)

// A datagram is the session's ID, a nonce, and its body under AES-GCM with the session's key. The
// nonce is the sender and a count. A key lasts for one session, and a body names its version, so a
// datagram that is played again changes nothing.
const (
	// KeyLen is that of a session's key.
	KeyLen = 32

	idLen, nonceLen = 8, 12
)

// Sender tells the two directions of a session apart.
type Sender uint32

// The senders.
const (
	FromService Sender = iota
	FromHost
)

// errForged means that a datagram was not sealed by the other end of the session.
var errForged = errors.New("the datagram is not of this session")

// Sealer is one end of a session. One goroutine at a time may seal.
type Sealer struct {
	id     uint64
	cipher cipher.AEAD
	sender Sender
	count  uint64
}

// NewSealer returns the end of a session that sends as sender.
func NewSealer(session *Session, sender Sender) (*Sealer, error) {
	block, err := aes.NewCipher(session.GetKey())
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	return &Sealer{id: session.GetId(), cipher: gcm, sender: sender}, err
}

// Seal makes a datagram of an encoded message.
func (s *Sealer) Seal(body []byte) []byte {
	s.count++
	header := binary.BigEndian.AppendUint64(make([]byte, 0, idLen+nonceLen+len(body)+s.cipher.Overhead()), s.id)
	header = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(header, uint32(s.sender)), s.count)
	return s.cipher.Seal(header, header[idLen:], body, nil)
}

// SessionOf returns the session that a datagram claims to be of, or 0.
func SessionOf(datagram []byte) uint64 {
	if len(datagram) < idLen+nonceLen {
		return 0
	}
	return binary.BigEndian.Uint64(datagram)
}

// Open decodes a datagram from the other end.
func (s *Sealer) Open(datagram []byte, into proto.Message) error {
	if id := SessionOf(datagram); id == 0 || id != s.id || Sender(binary.BigEndian.Uint32(datagram[idLen:])) == s.sender {
		return errForged
	}
	body, err := s.cipher.Open(nil, datagram[idLen:][:nonceLen], datagram[idLen+nonceLen:], nil)
	if err != nil {
		return errForged
	}
	return proto.Unmarshal(body, into)
}
