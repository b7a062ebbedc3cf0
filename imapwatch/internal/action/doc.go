// Package action flags and moves a message once its delivery has ended. It is the only
// package that changes a mailbox.
//
// It never changes another message: it finds the message by the index, wherever that has
// followed it to, and acts only after the server has described the same message under that
// UID. It survives crashes: a move is stored as begun before it is sent, and the next attempt
// looks for the copy before it makes one. It does not undo what the owner has done.
//
// Each part of an action is stored as done when it is. A part that fails is tried again
// later, with its cause stored for the health, and holds up the other parts only briefly.
// An error is returned only if the connection has ended or the store has failed.
package action
