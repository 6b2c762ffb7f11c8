<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="ethanol-C1" element="C" mass="12.01078" class="ethanol-C1" />
    <Type name="ethanol-C2" element="C" mass="12.01078" class="ethanol-C2" />
    <Type name="ethanol-O3" element="O" mass="15.99943" class="ethanol-O3" />
    <Type name="ethanol-H4" element="H" mass="1.007947" class="ethanol-H4" />
    <Type name="ethanol-H7" element="H" mass="1.007947" class="ethanol-H7" />
    <Type name="ethanol-H9" element="H" mass="1.007947" class="ethanol-H9" />
  </AtomTypes>
  <Residues>
    <Residue name="EOH">
      <Atom name="C1" type="ethanol-C1" />
      <Atom name="C2" type="ethanol-C2" />
      <Atom name="O3" type="ethanol-O3" />
      <Atom name="H4" type="ethanol-H4" />
      <Atom name="H5" type="ethanol-H4" />
      <Atom name="H6" type="ethanol-H4" />
      <Atom name="H7" type="ethanol-H7" />
      <Atom name="H8" type="ethanol-H7" />
      <Atom name="H9" type="ethanol-H9" />
      <Bond atomName1="C1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="O3" />
      <Bond atomName1="C1" atomName2="H4" />
      <Bond atomName1="C1" atomName2="H5" />
      <Bond atomName1="C1" atomName2="H6" />
      <Bond atomName1="C2" atomName2="H7" />
      <Bond atomName1="C2" atomName2="H8" />
      <Bond atomName1="O3" atomName2="H9" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="ethanol-C1" type2="ethanol-C2" length="0.153368219" k="180110.9017" />
    <Bond type1="ethanol-C1" type2="ethanol-H4" length="0.1093978892" k="299455.7843" />
    <Bond type1="ethanol-C2" type2="ethanol-O3" length="0.1426266492" k="216673.3646" />
    <Bond type1="ethanol-C2" type2="ethanol-H7" length="0.1093978892" k="299455.7843" />
    <Bond type1="ethanol-H9" type2="ethanol-O3" length="0.09753748052" k="450525.9685" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="ethanol-C1" type2="ethanol-C2" type3="ethanol-O3" angle="1.918831996" k="559.2803824" />
    <Angle type1="ethanol-C1" type2="ethanol-C2" type3="ethanol-H7" angle="1.918831996" k="559.2803824" />
    <Angle type1="ethanol-C2" type2="ethanol-C1" type3="ethanol-H4" angle="1.918831996" k="559.2803824" />
    <Angle type1="ethanol-C2" type2="ethanol-O3" type3="ethanol-H9" angle="1.969723239" k="1004.857679" />
    <Angle type1="ethanol-H7" type2="ethanol-C2" type3="ethanol-O3" angle="1.918831996" k="559.2803824" />
    <Angle type1="ethanol-H4" type2="ethanol-C1" type3="ethanol-H4" angle="1.890878968" k="306.8186246" />
    <Angle type1="ethanol-H7" type2="ethanol-C2" type3="ethanol-H7" angle="1.890878968" k="306.8186246" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce>
    <Proper type1="ethanol-C1" type2="ethanol-C2" type3="ethanol-O3" type4="ethanol-H9" periodicity1="1" phase1="0" k1="0.2981864197" periodicity2="3" phase2="0" k2="1.667030405" />
    <Proper type1="ethanol-H4" type2="ethanol-C1" type3="ethanol-C2" type4="ethanol-O3" periodicity1="1" phase1="0" k1="2.085908437" periodicity2="3" phase2="0" k2="0.6090737911" />
    <Proper type1="ethanol-H4" type2="ethanol-C1" type3="ethanol-C2" type4="ethanol-H7" periodicity1="3" phase1="0" k1="1.000140785" />
    <Proper type1="ethanol-H7" type2="ethanol-C2" type3="ethanol-O3" type4="ethanol-H9" periodicity1="3" phase1="0" k1="1.625056115" />
  </PeriodicTorsionForce>
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="ethanol-C1" charge="-0.1361001111" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="ethanol-C2" charge="0.1263998889" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="ethanol-O3" charge="-0.5998001111" sigma="0.2997159987" epsilon="0.8764372596" />
    <Atom type="ethanol-H4" charge="0.04236688889" sigma="0.2644543413" epsilon="0.06602135608" />
    <Atom type="ethanol-H7" charge="0.04319988889" sigma="0.2583225711" epsilon="0.06865628538" />
    <Atom type="ethanol-H9" charge="0.3959998889" sigma="0.05345392309" epsilon="5.157198261e-05" />
  </NonbondedForce>
</ForceField>
