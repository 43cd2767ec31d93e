// An ID is 40 hex digits.

export const idBits = 160;

export const bit = (id, i) => (parseInt(id[i >> 2], 16) >> (3 - (i & 3))) & 1;

// digits returns count bits of an ID as a number.
export function digits(id, from, count) {
  let value = 0;
  for (let i = from; i < Math.min(from + count, idBits); i++) value = value * 2 + bit(id, i);
  return value;
}

export function sharedBits(a, b) {
  let i = 0;
  while (i < idBits && bit(a, i) === bit(b, i)) i++;
  return i;
}

// share returns an ID as a share of the whole space, from 0 to 1.
export const share = (id) => digits(id, 0, 48) / 2 ** 48;
