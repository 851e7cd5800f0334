package protocol

import (
	"errors"
	"sync"

	"google.golang.org/grpc"

	"volur/service/keys"
)

// Peers is connections to daemons of one role.
type Peers struct {
	identity *keys.Identity
	role     keys.Role
	mutex    sync.Mutex
	conns    map[string]*grpc.ClientConn
}

// NewPeers returns one without connections.
func NewPeers(identity *keys.Identity, role keys.Role) *Peers {
	return &Peers{identity: identity, role: role, conns: map[string]*grpc.ClientConn{}}
}

// Conn returns the connection to an address, or a new one if that is the one that failed.
func (p *Peers) Conn(address string, failed *grpc.ClientConn) (conn *grpc.ClientConn, err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	conn = p.conns[address]
	if conn != nil && conn != failed {
		return conn, nil
	} else if conn != nil {
		go failed.Close() // which may wait for a goodbye that cannot get through
	}
	conn, err = Dial(address, p.identity, p.role)
	if err == nil {
		p.conns[address] = conn
	}
	return conn, err
}

// Close closes them all.
func (p *Peers) Close() (err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, conn := range p.conns {
		err = errors.Join(err, conn.Close())
	}
	return err
}
