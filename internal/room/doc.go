// Package room decides whether the store may take more mail, and shares its room among accounts.
//
// Mail is stored only under a [Claim], which is granted or refused at once. Claims that are in
// flight count as stored, so concurrent ones cannot overshoot together. Whoever is refused
// asks [Ledger.Offer] from time to time.
//
// Any account may take room while a fifth of it stays free. That last fifth goes only to an
// account that holds at most half of what would be left. So an account alone can use four
// fifths, and one whose receiver is down stops while the others go on.
//
// If the store cannot be measured, its error is returned and nothing is granted.
package room
