package broadcast

// messageCost is what keeping a message takes besides its bytes.
const messageCost = 512

// Backlog keeps messages for a reader that may be slow. Past its limit it drops
// the oldest and counts them, so that the writer never waits.
type Backlog struct {
	// Limit is in bytes. It must exceed the cost of the largest message.
	Limit int

	messages []Message
	size     int
	missed   int
}

// A message holds its data twice: decoded, and in the signed letter.
func (m Message) cost() int { return len(m.Data) + len(m.post.GetLetter()) + messageCost }

// Push adds a message.
func (b *Backlog) Push(m Message) {
	b.messages = append(b.messages, m)
	for b.size += m.cost(); b.size > b.Limit; b.missed++ {
		b.Pop()
	}
}

// Pop removes the oldest message, and reports false if there is none.
func (b *Backlog) Pop() (Message, bool) {
	if len(b.messages) == 0 {
		return Message{}, false
	}
	m := b.messages[0]
	b.messages[0], b.messages = Message{}, b.messages[1:]
	b.size -= m.cost()
	return m, true
}

// Missed returns how many messages were dropped since it was last called. They
// came before the one that Pop returns next.
func (b *Backlog) Missed() int {
	missed := b.missed
	b.missed = 0
	return missed
}
