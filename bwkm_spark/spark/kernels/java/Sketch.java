package bwkm;

/** Both passes of core/passes/heavy_rows.py: with marks it fetches rows, and without, it counts. */
final class Sketch extends Pass {
    private final int tables;
    private final int partBits;
    private final int size;
    private final int[] marks;

    Sketch(Arguments arguments) {
        super(arguments);
        tables = arguments.number("tables").intValue();
        partBits = arguments.number("part_bits").intValue();
        size = arguments.number("counters").intValue();
        marks = arguments.ints("marks");
    }

    @Override
    void reduce(double[][] rows, double[] weights, int n) {
        for (int i = 0; i < n; i++) {
            long hash = mappedHashes[i];
            boolean isMarked = marks != null;
            for (int part = 0; part < tables; part++) {
                int counter = part * size + (int) ((hash >> partBits * part) & (size - 1));
                if (marks == null) {
                    Table.count(table.record(counter), 1, weights[i]);
                }
                isMarked = isMarked && marks[counter] != 0;
            }
            if (isMarked) {
                ((Totals) table).addRow(hash, rows[i], weights[i]);
            }
        }
    }
}
