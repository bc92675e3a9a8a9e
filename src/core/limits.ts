const MIB = 1024 * 1024;

/** Each is stated in docs/limits.md. */
export const LIMITS = {
  /** A prompt, a follow-up message or an answer. */
  promptBytes: 4 * MIB,
  /** Messages and answers that wait for one worker. */
  inboxMessages: 100,
  inboxBytes: 16 * MIB,
  /** Above the longest line that an agent was seen to print: a 1 MB prompt echoed back, or an image. */
  lineBytes: 16 * MIB,
  /** One result of a tool, as JSON. */
  resultBytes: 20_000,
  /** The text of one of an agent's messages in the event log. The raw output holds the rest. */
  messageBytes: 64 * 1024,
  /** Any other text in an event. */
  eventTextBytes: 8 * 1024,
  questionBytes: 64 * 1024,
  /** What a task's record keeps of its changed files, and of its warnings and refusals. The log holds the rest. */
  recordedFiles: 2000,
  recordedNotes: 50,
  /** One JSON file of the store, such as a grant. */
  documentBytes: 256 * MIB,
  /** The most that the providers take. */
  imageBytes: 5 * MIB,
  /** Queued tasks of one user, over all projects. */
  queuedTasks: 2000,
  configBytes: MIB,
  /** One SKILL.md, and its front matter. */
  skillBytes: MIB,
  skillFrontMatterBytes: 64 * 1024,
  /** Skills, folders searched and levels of folders, under one root. */
  skillsPerRoot: 50_000,
  skillFolders: 250_000,
  skillDepth: 12,
} as const;
