import { expect, test } from 'vitest';
import { createIndex } from '../../src/search/ranking.ts';

const find = (texts, query) =>
  createIndex(texts, { text: { weight: 1, text: (text) => text } })
    .search(query)
    .map(({ doc }) => doc);

test.each([
  ['two words find the one that they make', 'water the green house', 'greenhouse'],
  ['a word finds the two that it is made of', 'sunhat', 'sun hat'],
  ['a word in a sentence finds a longer one', 'where do red tulip bulbs grow best', 'tulipwood'],
  ['a word finds the one that it starts with', 'tulipwood', 'tulip'],
])('%s', (_promise, query, text) => {
  expect(find(['sun dial', 'top hat', text], query)).toEqual([text]);
});

test('the word itself ranks above a synonym, and that above a longer word', () => {
  expect(find(['ticketmaster', 'issue', 'ticket'], 'ticket')).toEqual(['ticket', 'issue', 'ticketmaster']);
});

test('a shared start of three letters is no match', () => {
  expect(find(['car', 'carpet'], 'car')).toEqual(['car']);
  expect(find(['car', 'carpet'], 'carpet')).toEqual(['carpet']);
});
