import { levenshteinDistance } from "@std/text/levenshtein-distance";

const distance: (a: string, b: string) => number = levenshteinDistance;

/** "; did you mean X?" for the candidate that a typo is nearest to, or nothing if none is near. */
export function didYouMean(typo: string, candidates: readonly string[]): string {
  const bare = (word: string) => word.replace(/^-+/, "").toLowerCase().slice(0, 64);
  const word = bare(typo);
  const ranked = candidates.filter((candidate) => bare(candidate).length > 1).map((candidate) => {
    const abbreviates = word.length > 2 && bare(candidate).startsWith(word);
    return {
      candidate,
      gap: Math.min(distance(word, bare(candidate)), abbreviates ? 1 : Infinity),
    };
  }).sort((a, b) => a.gap - b.gap);
  const near = word.length > 1 && ranked[0]?.gap <= (word.length > 3 ? 2 : 1);
  return near ? `; did you mean ${ranked[0].candidate}?` : "";
}

/** The candidate that is fewest edits away. Of many, only those that begin most alike are measured. */
export function nearest(text: string, candidates: readonly string[]): string {
  const shared = (candidate: string) => {
    let length = 0;
    while (length < text.length && text[length] === candidate[length]) length++;
    return length;
  };
  const best = (all: readonly string[], cost: (candidate: string) => number) =>
    all.map((each) => [cost(each), each] as const).sort(([a], [b]) => a - b).map(([, each]) =>
      each
    );
  const likely = best(candidates, (each) => -shared(each)).slice(0, 500);
  return best(likely, (each) => distance(text.slice(0, 300), each.slice(0, 300)))[0];
}
