import MiniSearch, { type SearchResult } from 'minisearch';
import { stemmer } from 'stemmer';
import { SYNONYMS } from './synonyms.ts';

/** English words that carry grammar and no subject, with the stubs that an apostrophe leaves. */
const STOP_WORDS = new Set(
  `a about above after again against all also am an and any are aren as at be because been before being below between
  both but by can cannot could couldn d did didn do does doesn doing don down during each either else etc even ever every
  few for from further get gets got had hadn has hasn have haven having he her here hers him his how i if in into is isn
  it its itself just let lets ll m may me might mine more most much must my myself need needs no nor not now of off on
  once only onto or other our ours out over own please re s same shall she should shouldn so some something such t than
  that the their theirs them then there these they this those through to too under until up upon us ve very via want
  wants was wasn we were weren what when where whether which while who whom whose why will with within without won would
  wouldn you your yours`.split(/\s+/),
);

/** `c++` and `c#` stay apart from `c`. */
const WORD = /[\p{L}\p{N}\p{M}]+(?:\+\+|#)?/gu;
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}ー]+/gu;
const CAMEL_JOINT = /(?<=\p{Ll})(?=\p{Lu})/u;
const QUERY_TERMS = 64;
const KEYWORD_TERMS = 3;
const LONGEST_WORD = 40;

/** Scripts without spaces are matched by pairs of characters. */
function pairs(run: string): string {
  const chars = [...run];
  return ` ${
    chars.length < 2
      ? run
      : chars
          .slice(1)
          .map((char, at) => chars[at] + char)
          .join(' ')
  } `;
}

function words(text: string): string[] {
  const ascii = Buffer.byteLength(text) === text.length;
  const plain = ascii
    ? text
    : text
        .normalize('NFKD')
        .replace(/[\u0300-\u036f]/g, '')
        .normalize()
        .replace(UNSPACED, pairs);
  return (plain.match(WORD) ?? []).flatMap((word) => {
    const parts = word.split(CAMEL_JOINT);
    return parts.length > 1 ? [word, ...parts] : word;
  });
}

/** The stems of the words in `text` that say what it is about, in order. */
function searchTerms(text: string): string[] {
  return words(text).flatMap((word) => {
    const lower = word.toLowerCase();
    return STOP_WORDS.has(lower) ? [] : stemmer(lower);
  });
}

export interface SearchField<Doc> {
  /** How many times a word here counts, against one in the lightest field. The ratio is rounded. */
  weight: number;
  text(doc: Doc): string | undefined;
}

export interface Hit<Doc> {
  doc: Doc;
  score: number;
}

export interface SearchIndex<Doc> {
  /** Every document that shares a word with the query, or a synonym or another form of one, the best first. */
  search(query: string): Hit<Doc>[];
}

const SYNONYM_WEIGHT = 0.8;
const PART_WEIGHT = 0.5;
const SHORTEST_PART = 4;
const SYNONYM_GROUPS = SYNONYMS.map((group) => group.flatMap(searchTerms));

/** A way in which a document may say a word of the query. It must hold all the terms. */
interface Reading {
  terms: string[];
  weight: number;
}

/** A word's synonyms, the shorter words that it starts with, and the pairs that it is made of. */
function readingsOf(word: string, known: ReadonlySet<string>): Reading[] {
  const term = stemmer(word);
  const synonyms = SYNONYM_GROUPS.filter((group) => group.includes(term)).flat();
  const readings = synonyms.map((synonym) => ({ terms: [synonym], weight: SYNONYM_WEIGHT }));
  for (let cut = 2; cut < word.length && word.length <= LONGEST_WORD; cut++) {
    const start = word.slice(0, cut);
    if (cut >= SHORTEST_PART && cut < term.length) readings.push({ terms: [start], weight: PART_WEIGHT });
    if (cut < word.length - 1) readings.push({ terms: [start, word.slice(cut)].map(stemmer), weight: PART_WEIGHT });
  }
  return readings.filter(({ terms }) => terms.every((part) => part !== term && known.has(part)));
}

/** One word of the query for each stem, and the neighbours that some document writes as one word. */
function queryWords(query: string, known: ReadonlySet<string>): { plain: string[]; joined: string[] } {
  const all = words(query).map((word) => word.toLowerCase());
  const seen = new Set<string>();
  const isNew = (term: string) => !seen.has(term) && seen.add(term);
  const distinct = (list: string[]) =>
    list.filter((word) => !STOP_WORDS.has(word) && isNew(stemmer(word))).slice(0, QUERY_TERMS);
  const neighbours = all.slice(1).map((word, at) => all[at] + word);
  return { plain: distinct(all), joined: distinct(neighbours.filter((word) => known.has(stemmer(word)))) };
}

/**
 * A BM25F index: the fields are weighted and then scored as one, so a word is as rare as it is in whole documents.
 * In a query of a few keywords, a word that no document holds is taken for a typo. In a sentence it is more likely
 * beside the point.
 */
export function createIndex<Doc>(docs: readonly Doc[], fields: Record<string, SearchField<Doc>>): SearchIndex<Doc> {
  const lightest = Math.min(...Object.values(fields).map(({ weight }) => weight));
  const termsOf = (doc: Doc) =>
    Object.values(fields)
      .map(({ weight, text }) => `${searchTerms(text(doc) ?? '').join(' ')} `.repeat(Math.round(weight / lightest)))
      .join('');
  const known = new Set<string>();
  const index = new MiniSearch<{ id: number; terms: string }>({
    fields: ['terms'],
    tokenize: (terms) => terms.split(' '),
    processTerm: (term) => known.add(term) && term,
    searchOptions: { processTerm: (term) => term, bm25: { k: 1.2, b: 0.75, d: 0 } },
  });
  for (const [id, doc] of docs.entries()) index.add({ id, terms: termsOf(doc) });

  /** Each document's best score for any reading of the word. */
  function scoresOf(word: string, mayGuess: boolean): Map<number, number> {
    const best = new Map<number, number>();
    const keep = (hits: SearchResult[], weight: number) => {
      for (const { id, score } of hits) best.set(id, Math.max(best.get(id) ?? 0, score * weight));
    };
    const term = stemmer(word);
    const guess = mayGuess && !known.has(term) && !SYNONYM_GROUPS.flat().includes(term) && term.length <= LONGEST_WORD;
    const prefix = term.length >= (guess ? 3 : SHORTEST_PART);
    keep(index.search(term, { prefix, fuzzy: guess && term.length >= 5 && 1 }), 1);
    // MiniSearch multiplies a score by the count of terms.
    for (const { terms, weight } of readingsOf(word, known))
      keep(index.search(terms.join(' '), { combineWith: 'AND' }), weight / terms.length);
    return best;
  }

  return {
    // Word by word, since MiniSearch multiplies a score by the count of matches, which lets many weak words win.
    search(query) {
      const totals = new Map<number, number>();
      const { plain, joined } = queryWords(query, known);
      for (const word of [...plain, ...joined]) {
        for (const [id, score] of scoresOf(word, plain.length <= KEYWORD_TERMS))
          totals.set(id, (totals.get(id) ?? 0) + score);
      }
      const ranked = [...totals].sort((a, b) => b[1] - a[1] || a[0] - b[0]);
      return ranked.flatMap(([id, score]) => (docs[id] === undefined ? [] : { doc: docs[id], score }));
    },
  };
}
