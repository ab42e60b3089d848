package wire

// kind is a frame's first byte. A number never changes its meaning.
type kind uint8

const (
	kindHello kind = iota + 1
	kindWelcome
	kindNewView
	kindRequest
	kindReply
	kindPing
	kindNotice
	kindHeartbeat
	kindHeartbeatAck
	kindGossip
	kindReport
	kindAppend
	kindAck
	kindChunk
	kindChunkAck
	kindDigest
	kindHint
	kindIdentity
)

func (*Hello) kind() kind        { return kindHello }
func (*Welcome) kind() kind      { return kindWelcome }
func (*NewView) kind() kind      { return kindNewView }
func (*Request) kind() kind      { return kindRequest }
func (*Reply) kind() kind        { return kindReply }
func (*Ping) kind() kind         { return kindPing }
func (*Notice) kind() kind       { return kindNotice }
func (*Heartbeat) kind() kind    { return kindHeartbeat }
func (*HeartbeatAck) kind() kind { return kindHeartbeatAck }
func (*Gossip) kind() kind       { return kindGossip }
func (*Report) kind() kind       { return kindReport }
func (*Append) kind() kind       { return kindAppend }
func (*Ack) kind() kind          { return kindAck }
func (*Chunk) kind() kind        { return kindChunk }
func (*ChunkAck) kind() kind     { return kindChunkAck }
func (*Digest) kind() kind       { return kindDigest }
func (*Hint) kind() kind         { return kindHint }
func (*Identity) kind() kind     { return kindIdentity }

var makers = [...]func() Message{
	kindHello:        func() Message { return new(Hello) },
	kindWelcome:      func() Message { return new(Welcome) },
	kindNewView:      func() Message { return new(NewView) },
	kindRequest:      func() Message { return new(Request) },
	kindReply:        func() Message { return new(Reply) },
	kindPing:         func() Message { return new(Ping) },
	kindNotice:       func() Message { return new(Notice) },
	kindHeartbeat:    func() Message { return new(Heartbeat) },
	kindHeartbeatAck: func() Message { return new(HeartbeatAck) },
	kindGossip:       func() Message { return new(Gossip) },
	kindReport:       func() Message { return new(Report) },
	kindAppend:       func() Message { return new(Append) },
	kindAck:          func() Message { return new(Ack) },
	kindChunk:        func() Message { return new(Chunk) },
	kindChunkAck:     func() Message { return new(ChunkAck) },
	kindDigest:       func() Message { return new(Digest) },
	kindHint:         func() Message { return new(Hint) },
	kindIdentity:     func() Message { return new(Identity) },
}

func newMessage(k kind) Message {
	if k == 0 || int(k) >= len(makers) {
		return nil
	}
	return makers[k]()
}
