package resolver

// Room for any query that is worth an answer. A longer one is cut and gets FORMERR.
const udpQuerySize = 1500

// serveUDP answers one socket's hits itself. The methods of udpSocket are the
// same on every system:
//
//	receive        waits for a batch of packets and returns how many came
//	packet         returns one of them, its sender and an empty buffer for the reply
//	queue          marks that buffer, now filled, to be sent
//	flush          sends what is queued
//	replyLater     returns a function that outlives the batch and sends one reply
func (s *Server) serveUDP(socket *udpSocket) {
	h := &handler{server: s}
	for {
		if err := h.serveBatch(socket); err != nil && !s.keepReading(err) {
			return
		}
	}
}

func (h *handler) serveBatch(socket *udpSocket) error {
	count, err := socket.receive()
	if err != nil {
		return err
	}
	now := h.server.forwarder.now()
	for i := range count {
		packet, client, out := socket.packet(i)
		reply, pending := h.handle(packet, out, h.server.allows(client.Addr()), now)
		if reply != nil {
			socket.queue(i, len(reply))
		} else if pending != nil {
			h.server.start(pending, socket.replyLater(i))
		}
	}
	socket.flush()
	return nil
}
