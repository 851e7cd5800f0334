package workload

import (
	"io"
	"net"
	"sync"
)

// A socketSet holds a player's open sockets, so that they can all be closed at once. It is also the pool
// of idle persistent connections.
type socketSet struct {
	mutex sync.Mutex
	open  map[io.Closer]bool // nil after closeAll
	idle  map[hostPair][]*net.TCPConn
}

func newSocketSet() *socketSet {
	return &socketSet{open: map[io.Closer]bool{}, idle: map[hostPair][]*net.TCPConn{}}
}

// add adds a socket and returns true. After closeAll, it closes the socket instead and returns false.
func (s *socketSet) add(socket io.Closer) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.open == nil {
		_ = socket.Close()
		return false
	}
	s.open[socket] = true
	return true
}

// close closes one connection, and removes it from the set.
func (s *socketSet) close(conn *net.TCPConn) {
	s.mutex.Lock()
	delete(s.open, conn)
	s.mutex.Unlock()
	_ = conn.Close() // the flow's result is already known
}

// closeAll closes every socket. Connections are reset, so that none lingers.
func (s *socketSet) closeAll() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for socket := range s.open {
		if conn, isConn := socket.(*net.TCPConn); isConn {
			_ = conn.SetLinger(0)
		}
		_ = socket.Close()
	}
	s.open = nil
}

// putIdle keeps a connection for the next persistent flow between a pair of hosts.
func (s *socketSet) putIdle(pair hostPair, conn *net.TCPConn) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.idle[pair] = append(s.idle[pair], conn)
}

// takeIdle returns the most recently used idle connection between a pair of hosts, or nil if there is none.
func (s *socketSet) takeIdle(pair hostPair) *net.TCPConn {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	idle := s.idle[pair]
	if len(idle) == 0 {
		return nil
	}
	last := len(idle) - 1
	s.idle[pair] = idle[:last]
	return idle[last]
}
