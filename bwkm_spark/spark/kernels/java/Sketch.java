package bwkm;

/** Both passes of core/passes/heavy_rows.py: with marks it fetches rows, and without, it counts. */
final class Sketch extends Pass {
    private final int depth;
    private final int partBits;
    private final int size;
    private final int[] marks;

    Sketch(Arguments arguments) {
        super(arguments);
        depth = arguments.integer("depth");
        partBits = arguments.integer("part_bits");
        size = arguments.integer("counters");
        marks = arguments.ints("marks");
    }

    @Override
    void reduce(double[][] rows, double[] weights, int n) {
        for (int i = 0; i < n; i++) {
            long hash = pointHashes[i];
            boolean isMarked = marks.length > 0;
            for (int part = 0; part < depth; part++) {
                int counter = part * size + (int) ((hash >> partBits * part) & (size - 1));
                if (marks.length == 0) {
                    RecordMap.count(records.record(counter), 1, weights[i]);
                }
                isMarked = isMarked && marks[counter] != 0;
            }
            if (isMarked) {
                ((Totals) records).addRow(hash, rows[i], weights[i]);
            }
        }
    }
}
