package protocol

import (
	"errors"
	"sync"

	"google.golang.org/grpc"

	"volur/service/keys"
)

// Pool is a pool of gRPC connections to daemons of one role, with one connection for each address.
type Pool struct {
	identity *keys.Identity
	role     keys.Role

	mutex sync.Mutex
	conns map[string]*grpc.ClientConn
}

// NewPool returns an empty pool for connections to daemons that have the given role.
func NewPool(identity *keys.Identity, role keys.Role) *Pool {
	return &Pool{identity: identity, role: role, conns: map[string]*grpc.ClientConn{}}
}

// Conn returns the pool's connection to an address, and dials if there is none. A caller that has seen a connection
// fail passes it as failed, and Conn then replaces it. Otherwise failed is nil.
func (p *Pool) Conn(address string, failed *grpc.ClientConn) (conn *grpc.ClientConn, err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	conn = p.conns[address]
	if conn != nil && conn != failed {
		return conn, nil
	}
	if conn != nil {
		go failed.Close() // Closing may block on a last message that cannot get through.
	}

	conn, err = Dial(address, p.identity, p.role)
	if err == nil {
		p.conns[address] = conn
	}
	return conn, err
}

// Close closes every connection in the pool.
func (p *Pool) Close() (err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, conn := range p.conns {
		err = errors.Join(err, conn.Close())
	}
	return err
}
