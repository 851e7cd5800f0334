package protocol

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"

	"google.golang.org/protobuf/proto"
)

// A sealed datagram has these fields, with numbers in network byte order:
//
//	8 bytes   the session's ID
//	4 bytes   the Sender
//	8 bytes   the number of datagrams that the sender has sealed
//	the rest  the body, encrypted and authenticated by AES-GCM with the session's key
//
// The second and third fields together are the nonce. A key lasts for one session, and each body names its version, so
// a datagram that is replayed changes nothing.
const (
	idLen     = 8
	nonceLen  = 12
	headerLen = idLen + nonceLen
)

// KeyLen is the length of a session's key, in bytes.
const KeyLen = 32

// Sender says which end of a session sealed a datagram. It keeps the nonces of the two ends apart.
type Sender uint32

// The two ends of a session.
const (
	FromService Sender = iota
	FromHost
)

// errForged means that a datagram was not sealed by the other end of the session.
var errForged = errors.New("the datagram is not of this session")

// Sealer encrypts and decrypts the datagrams at one end of a session. Only one goroutine at a time may call Seal.
type Sealer struct {
	id     uint64
	cipher cipher.AEAD
	sender Sender
	// sealed counts the datagrams that Seal has made.
	sealed uint64
}

// NewSealer returns the Sealer for the given end of a session.
func NewSealer(session *Session, sender Sender) (*Sealer, error) {
	block, err := aes.NewCipher(session.GetKey())
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCM(block)
	return &Sealer{id: session.GetId(), cipher: gcm, sender: sender}, err
}

// Seal encrypts an encoded message, and returns the datagram to send.
func (s *Sealer) Seal(body []byte) []byte {
	s.sealed++
	header := make([]byte, 0, headerLen+len(body)+s.cipher.Overhead())
	header = binary.BigEndian.AppendUint64(header, s.id)
	header = binary.BigEndian.AppendUint32(header, uint32(s.sender))
	header = binary.BigEndian.AppendUint64(header, s.sealed)
	nonce := header[idLen:]
	return s.cipher.Seal(header, nonce, body, nil)
}

// SessionOf returns the session ID in a datagram, without authenticating it. It returns 0 if the datagram is too short.
func SessionOf(datagram []byte) uint64 {
	if len(datagram) < headerLen {
		return 0
	}
	return binary.BigEndian.Uint64(datagram)
}

// Open decrypts a datagram and decodes its body into a message. It fails unless the session's other end sealed it.
func (s *Sealer) Open(datagram []byte, into proto.Message) error {
	if id := SessionOf(datagram); id == 0 || id != s.id {
		return errForged
	}
	nonce := datagram[idLen:headerLen]
	if sender := Sender(binary.BigEndian.Uint32(nonce)); sender == s.sender {
		return errForged
	}
	body, err := s.cipher.Open(nil, nonce, datagram[headerLen:], nil)
	if err != nil {
		return errForged
	}
	return proto.Unmarshal(body, into)
}
