// Package action flags and moves a message, once its delivery has ended or on an application's
// request. It is the only package that changes a mailbox.
//
// It changes no other message. It finds the message by the index, even if the owner has filed
// it elsewhere, and acts only after the server has described the same message under that UID.
// Only a message that was indexed without a header is taken on its UID alone. Mail that the
// owner has deleted or put in Trash is changed only on request.
//
// It survives crashes. A move is stored as begun before it is sent, and the next attempt looks
// for the copy before it makes one. That needs UIDPLUS: without it, a move that was cut off
// can leave a second copy. Setting a flag or a label twice does no harm.
//
// An action that fails is tried again, at least once a minute. Its Cause is stored for the
// status page, unless it only waits for the index to catch up. A flag that the server will not
// keep is given up, with a stored Failure, and the rest goes on. An error is returned only if the
// connection has ended or the store has failed. A requested action is given up after 20 failures,
// and its move at once if that can never be done. Each action's end is stored with its event.
//
// A view is a folder such as \All, which only shows the mail of other folders.
package action
