// Warnings that the drivers of several agents give in the same words.

export const NO_FINAL_MESSAGE = 'The model ended its turn without a final message.';

export const declinedForm = (server: string, message: string) =>
  `Declined a form from the MCP server ${server}: ${message}`;
